"""Files that say where: stations, points and borders."""
