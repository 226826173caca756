"""The files of wSIMCity and of MS-DIAL."""
