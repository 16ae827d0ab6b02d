// Writes the JSON Schemas in config/schemas from the zod schemas. A test fails when they are out of date.
import { writeFileSync } from 'node:fs';
import { jsonSchemas } from '../dist/core/json-schemas.js';

for (const [name, schema] of Object.entries(jsonSchemas())) {
  writeFileSync(new URL(`../config/schemas/${name}.json`, import.meta.url), `${JSON.stringify(schema, null, 2)}\n`);
}
