"""What each command does. Each is a module with `main(arguments)`, imported only when it is to run."""
