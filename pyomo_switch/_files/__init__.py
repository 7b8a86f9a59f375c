"""Files in and out: problems as people save them, and outputs written whole or not at all."""
