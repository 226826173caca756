"""What exists only to read and write the files of VIPER and the LC-MS Feature Finder."""
