import { z } from 'zod';
import { linkKind } from './link-kind.js';

export const radioLink = linkKind({
  schema: z.strictObject({ type: z.literal('radio'), path: z.string() }),
  portOf: ({ path }) => `radio:${path}`,
});

export type RadioConfig = z.output<typeof radioLink.schema>;
