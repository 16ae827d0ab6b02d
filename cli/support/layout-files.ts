import { createHash } from 'node:crypto';
import { createReadStream, existsSync } from 'node:fs';
import path from 'node:path';
import { layoutText, parseFlashLayout } from '../../core/mp1/flash-layout.js';
import { needsFile, type StreamedFile } from '../../core/mp1/layout-program.js';
import { decodeText } from '../../core/text.js';
import { fileError, readUserFile } from './files.js';

export interface LayoutFiles {
  text: string;
  /** By the name that the layout gives each. */
  files: Map<string, StreamedFile>;
}

async function openStreamed(file: string): Promise<StreamedFile> {
  const hash = createHash('sha256');
  const chunks = (): AsyncIterable<Buffer> => createReadStream(file);
  let size = 0;
  try {
    for await (const chunk of chunks()) {
      hash.update(chunk);
      size += chunk.length;
    }
  } catch (error) {
    throw fileError('read', file, error);
  }
  return { sha256: hash.digest('hex'), size, chunks };
}

export async function readLayoutFiles(layoutFile: string): Promise<LayoutFiles> {
  const rows = parseFlashLayout(decodeText(await readUserFile(layoutFile)), layoutFile);
  const files = new Map<string, StreamedFile>();
  for (const name of new Set(rows.filter(needsFile).flatMap(({ file }) => file ?? []))) {
    // OpenSTLinux keeps its layouts two folders below the one that their paths start from.
    const places = ['.', '..', '../..'].map((up) => path.resolve(path.dirname(layoutFile), up, name));
    files.set(name, await openStreamed(places.find((place) => existsSync(place)) ?? places[0]!));
  }
  return { text: layoutText(rows), files };
}
