ALTER TABLE slots ADD COLUMN process integer;
