import type { z } from 'zod';
import { parseInput } from '../core/validation.js';

/** The defaults, overridden by the chosen switches. One that the schema does not know is an error. */
export function resolveSwitches<Switches extends object>(
  schema: z.ZodType<Partial<Switches>>,
  defaults: Switches,
  chosen: object,
): Switches {
  const parsed = parseInput(schema, chosen, 'invalid-request', 'Simulator variants');
  return { ...defaults, ...Object.fromEntries(Object.entries(parsed).filter(([, value]) => value !== undefined)) };
}

/** The chosen switches that belong to the schema, and the others. */
export function splitSwitches(schema: z.ZodObject, chosen: object): [own: object, others: object] {
  const entries = Object.entries(chosen);
  const pick = (own: boolean): object =>
    Object.fromEntries(entries.filter(([name]) => Object.hasOwn(schema.shape, name) === own));
  return [pick(true), pick(false)];
}
