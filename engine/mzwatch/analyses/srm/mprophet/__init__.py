"""The files of mQuest and mProphet."""
