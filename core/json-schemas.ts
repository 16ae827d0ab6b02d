import { z } from 'zod';
import { partsFileSchema } from './parts/definition.js';
import { recipeFileSchema } from './recipes/recipe.js';
import { stationSchema } from './station.js';

/** For editors, by the name of the file that each is kept in. */
export function jsonSchemas(): Record<string, object> {
  const schemas = { recipe: recipeFileSchema, station: stationSchema, parts: partsFileSchema };
  return Object.fromEntries(
    Object.entries(schemas).map(([name, schema]) => [
      name,
      z.toJSONSchema(schema, { io: 'input', target: 'draft-7', reused: 'ref' }),
    ]),
  );
}
