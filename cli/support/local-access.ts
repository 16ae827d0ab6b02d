import { readFile } from 'node:fs/promises';
import path from 'node:path';

/** How the command line on the daemon's own machine gets in. Only the daemon's user can read the file. */
export interface LocalAccess {
  url: string;
  token: string;
}

export function localAccessFile(dataDir: string): string {
  return path.join(dataDir, 'access.json');
}

export function readLocalAccess(dataDir: string): Promise<LocalAccess | undefined> {
  return readFile(localAccessFile(dataDir), 'utf8')
    .then((text) => JSON.parse(text) as LocalAccess)
    .catch(() => undefined);
}
