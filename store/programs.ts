import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { InputError } from '../core/errors.js';
import { parseImage, type Image } from '../core/images/image.js';
import { compileRecipe, type Program } from '../core/recipes/program.js';
import { recipeSchema, type Recipe } from '../core/recipes/recipe.js';
import type { Sql } from './database.js';
import { writeDurably } from './files.js';

const PROGRAMS_KEPT = 8;

export async function* firmwareChunks(sql: Sql, sha256: string): AsyncGenerator<Buffer> {
  for (let position = 0; ; position++) {
    const [chunk] = await sql.query<{ data: Buffer }>(
      'SELECT data FROM firmware_chunks WHERE sha256 = $1 AND position = $2',
      [sha256, position],
    );
    if (!chunk) return;
    yield chunk.data;
  }
}

function hashOf(file: Buffer): string {
  return createHash('sha256').update(file).digest('hex');
}

/** Turns stored recipes into programs. Revisions never change, so the last few are kept. */
export class Programs {
  private readonly kept = new Map<string, Promise<Program>>();

  constructor(
    private readonly sql: Sql,
    private readonly cacheFolder?: string,
  ) {}

  load(name: string, revision: number): Promise<Program> {
    const key = `${revision}:${name}`;
    const program = this.kept.get(key) ?? this.read(name, revision);
    this.kept.delete(key);
    this.kept.set(key, program);
    if (this.kept.size > PROGRAMS_KEPT) this.kept.delete(this.kept.keys().next().value!);
    program.catch(() => this.kept.delete(key));
    return program;
  }

  async compile(recipe: Recipe): Promise<Program> {
    const images: Image[] = [];
    for (const { firmware } of recipe.images) images.push(await this.image(firmware));
    return compileRecipe(recipe, images);
  }

  private async read(name: string, revision: number): Promise<Program> {
    const [row] = await this.sql.query<{ body: unknown }>(
      'SELECT body FROM recipes WHERE name = $1 AND revision = $2',
      [name, revision],
    );
    return this.compile(recipeSchema.parse(row?.body));
  }

  private async image(sha256: string): Promise<Image> {
    const [firmware] = await this.sql.query<{ name: string }>('SELECT name FROM firmware WHERE sha256 = $1', [sha256]);
    if (!firmware)
      throw new InputError(
        'unknown-firmware',
        `There is no firmware ${sha256}.`,
        'Upload it first, with POST /api/v1/firmware.',
      );
    return parseImage(await this.file(sha256), firmware.name);
  }

  private async file(sha256: string): Promise<Buffer> {
    const cacheFile = this.cacheFolder && path.join(this.cacheFolder, sha256);
    const cached = cacheFile && (await readFile(cacheFile).catch(() => undefined));
    if (cached && hashOf(cached) === sha256) return cached;

    const chunks: Buffer[] = [];
    for await (const chunk of firmwareChunks(this.sql, sha256)) chunks.push(chunk);
    const file = Buffer.concat(chunks);
    if (hashOf(file) !== sha256)
      throw new InputError(
        'invalid-image',
        `Firmware ${sha256} is damaged in the database.`,
        'Restore the database from a backup.',
      );
    // The cache only saves time, so a full disk is no reason to stop.
    if (cacheFile) await writeDurably(cacheFile, file).catch(() => undefined);
    return file;
  }
}
