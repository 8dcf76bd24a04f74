-- Room on each page lets a refresh update its row without touching the indexes.
ALTER TABLE sessions SET (fillfactor = 80);
