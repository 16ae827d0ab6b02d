import { z } from 'zod';
import { linkKind } from './link-kind.js';

const spiLink = linkKind({
  schema: z.strictObject({ type: z.literal('spi'), path: z.string() }),
  portOf: ({ path }) => `spi:${path}`,
});

export const BUS_LINKS = [spiLink] as const;

export type BusConfig = z.output<(typeof BUS_LINKS)[number]['schema']>;
