import { existsSync } from 'node:fs';
import { open, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import path from 'node:path';
import { parseDocument, visit } from 'yaml';
import { InputError, messageOf, type InputErrorCode } from '../../core/errors.js';
import { fileTooLarge, LIMITS } from '../../core/limits.js';
import { parsePartsFile } from '../../core/parts/definition.js';
import type { Part } from '../../core/parts/part.js';
import { parseStation, type Station } from '../../core/station.js';
import { decodeText } from '../../core/text.js';

export function fileError(action: string, file: string, error: unknown): InputError {
  const cause = messageOf(error).replace(/^E[A-Z]+: |, \w+( '.*')?$/g, '');
  return new InputError(
    'invalid-request',
    `Cannot ${action} ${file}: ${cause}.`,
    'Check the path and its permissions.',
  );
}

/** Stops at the limit, also on a pipe or a device, whose size is not known beforehand. */
export async function readUserFile(file: string): Promise<Buffer> {
  try {
    const handle = await open(file);
    const chunks: Buffer[] = [];
    let size = (await handle.stat()).size > LIMITS.parsedFileBytes ? Infinity : 0;
    for await (const chunk of handle.createReadStream() as AsyncIterable<Buffer>) {
      if ((size += chunk.length) > LIMITS.parsedFileBytes) throw fileTooLarge(file);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  } catch (error) {
    throw error instanceof InputError ? error : fileError('read', file, error);
  }
}

/** Never replaces a file unless told to. */
export async function writeUserFile(file: string, contents: string | Buffer, force = false): Promise<void> {
  await writeFile(file, contents, { flag: force ? 'w' : 'wx' }).catch((error: NodeJS.ErrnoException) => {
    throw error.code === 'EEXIST' ? alreadyThere(file) : fileError('write', file, error);
  });
}

export function alreadyThere(file: string): InputError {
  return new InputError('already-exists', `${file} exists.`, 'Choose another name, or pass --force to replace it.');
}

/** Reads YAML or JSON. */
export async function readDocument(file: string, code: InputErrorCode): Promise<unknown> {
  const bytes = await readUserFile(file);
  if (bytes.length > LIMITS.jsonBodyBytes)
    throw new InputError(
      'too-large',
      `${file} is over the limit of 1 MiB for YAML or JSON.`,
      'Check that it is the right file.',
    );
  const document = parseDocument(decodeText(bytes), { merge: true });
  const fail = (cause: string, hint = 'Check the indentation, quotes and commas there.'): InputError =>
    new InputError(code, `${file}: ${cause}`, hint);
  if (document.errors[0]) throw fail(`${document.errors[0].message.split('\n')[0]!.replace(/:$/, '')}.`);
  visit(document, {
    Scalar(_key, node) {
      // As numbers, 007 would lose its zeros, 0x1F its spelling and a long value its last digits.
      if (typeof node.value === 'number' && String(node.value) !== node.source) node.value = node.source;
      if (String(node.value).includes('\ufffd'))
        throw fail(`"${String(node.value)}" is not in UTF-8.`, 'Save the file as UTF-8.');
    },
  });
  try {
    return document.toJS() as unknown;
  } catch (error) {
    throw fail(`${messageOf(error)}.`);
  }
}

export async function readStation(file: string): Promise<Station> {
  return parseStation(await readDocument(file, 'invalid-station'), file);
}

/** The file that was named, else parts.yaml beside `neighbour`, else config/parts.yaml. */
export async function readCustomParts(named: string | undefined, neighbour?: string): Promise<Part[]> {
  const usual = [...(neighbour === undefined ? [] : [path.dirname(neighbour)]), 'config'].map((folder) =>
    path.join(folder, 'parts.yaml'),
  );
  const file = named ?? usual.find((candidate) => existsSync(candidate));
  return file === undefined ? [] : parsePartsFile(await readDocument(file, 'invalid-part'), file);
}

export function defaultDataDir(): string {
  if (process.platform === 'linux' && process.getuid?.() === 0) return '/var/lib/gangflash';
  return path.join(
    process.env.XDG_DATA_HOME || process.env.LOCALAPPDATA || path.join(homedir(), '.local', 'share'),
    'gangflash',
  );
}
