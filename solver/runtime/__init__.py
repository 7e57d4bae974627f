"""What every stage needs of the process: errors, collective calls, time and the installation."""
