"""What each table of a case may say."""
