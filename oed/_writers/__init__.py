"""Results as files, in forms that the readers take back."""
