ALTER TABLE stations ADD COLUMN "hasInterlock" boolean NOT NULL DEFAULT false;
