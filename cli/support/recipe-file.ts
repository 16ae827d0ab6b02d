import { existsSync } from 'node:fs';
import path from 'node:path';
import { parseImage, type Image } from '../../core/images/image.js';
import type { Part } from '../../core/parts/part.js';
import { pinPart, recipeFileSchema, sha256Schema, type Recipe } from '../../core/recipes/recipe.js';
import { parseInput } from '../../core/validation.js';
import { readDocument, readUserFile } from './files.js';

export interface RecipeFile {
  /** Its `firmware` fields are still as the file has them. */
  recipe: Recipe;
  /** For each image, the file that it names; nothing where it names an earlier upload by its hash. */
  files: ({ bytes: Buffer; image: Image } | undefined)[];
}

export async function readRecipeFile(file: string, customParts: readonly Part[]): Promise<RecipeFile> {
  const recipe = parseInput(recipeFileSchema, await readDocument(file, 'invalid-recipe'), 'invalid-recipe', file);
  delete recipe.$schema;
  const files: RecipeFile['files'] = [];
  for (const { firmware } of recipe.images) {
    // A recipe written on Windows must work on the station too.
    const source = path.resolve(path.dirname(file), firmware.replaceAll('\\', '/'));
    const bytes =
      sha256Schema.safeParse(firmware).success && !existsSync(source) ? undefined : await readUserFile(source);
    files.push(bytes && { bytes, image: parseImage(bytes, path.basename(source)) });
  }
  return { recipe: pinPart(recipe, customParts), files };
}
