"""The program reader and the engines that consume what it returns."""
