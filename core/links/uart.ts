import { z } from 'zod';
import { baudSchema } from '../fixture.js';
import { linkKind } from './link-kind.js';

export const DEFAULT_BAUD = 115200;

const uartShape = {
  baud: baudSchema.default(DEFAULT_BAUD),
  echo: z.boolean().optional().describe('A single wire, on which the host hears itself'),
};

export const serialLink = linkKind({
  schema: z.strictObject({
    type: z.literal('serial'),
    path: z.string().trim().min(1).describe('Prefer /dev/serial/by-path/…, which stays with the USB socket'),
    ...uartShape,
  }),
  portOf: ({ path }) => path,
});

export const rfc2217Link = linkKind({
  schema: z.strictObject({
    type: z.literal('rfc2217'),
    host: z.string().trim().min(1),
    port: z.int().min(1).max(65535),
    ...uartShape,
  }),
  portOf: ({ host, port }) => `rfc2217://${host}:${port}`,
  fromPort(name) {
    const [, host, port] = /^rfc2217:\/\/\[?(.*?)\]?:(\d+)$/.exec(name) ?? [];
    return host === undefined ? undefined : { type: 'rfc2217' as const, host, port: Number(port) };
  },
});

export type UartConfig = z.output<typeof serialLink.schema | typeof rfc2217Link.schema>;
