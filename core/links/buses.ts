import { z } from 'zod';
import { baudSchema } from '../fixture.js';
import { i2cAddressSchema, spiModeSchema } from '../parts/bus-traits.js';
import { linkKind } from './link-kind.js';

const pathSchema = z.string().trim().min(1);

function after(prefix: string, port: string): string | undefined {
  return port.startsWith(prefix) ? port.slice(prefix.length) : undefined;
}

const spiLink = linkKind({
  schema: z.strictObject({
    type: z.literal('spi'),
    path: pathSchema.describe('Such as /dev/spidev0.0'),
    hz: z.int().min(1000).max(8_000_000).default(1_000_000),
    dummy: z.enum(['zero', 'distinct']).optional().describe('What is clocked out after a frame. Zero by default'),
    byteGapUs: z.int().min(0).max(1000).default(15).describe('The pause that the ROM needs after each byte'),
    mode: spiModeSchema.optional().describe("By default the part's"),
  }),
  portOf: ({ path }) => `spi:${path}`,
  fromPort(port) {
    const path = after('spi:', port);
    return path === undefined ? undefined : { type: 'spi' as const, path };
  },
});

const i2cLink = linkKind({
  schema: z.strictObject({
    type: z.literal('i2c'),
    path: pathSchema.describe('Such as /dev/i2c-1'),
    address: i2cAddressSchema.optional().describe("By default the part's"),
  }),
  // Whatever their addresses, two boards cannot share a bus: one that holds the clock low would stop the other.
  portOf: ({ path }) => `i2c:${path}`,
  fromPort(port) {
    const [, path, address] = /^i2c:(.*?)(?:@(\w+))?$/.exec(port) ?? [];
    return path === undefined ? undefined : { type: 'i2c' as const, path, ...(address && { address }) };
  },
});

const canLink = linkKind({
  schema: z.strictObject({
    type: z.literal('can'),
    interface: z
      .string()
      .trim()
      .regex(/^\w[\w.-]{0,14}$/, 'expected the name of a network interface, such as "can0"'),
    fd: z.boolean().default(false).describe('The FDCAN bootloader instead of the classic one'),
  }),
  // The ROM has no addressing, so a bus takes one board of either kind.
  portOf: (link) => `can:${link.interface}`,
  fromPort(port) {
    const [, fd, name] = /^(fd)?can:(.*)$/.exec(port) ?? [];
    return name === undefined ? undefined : { type: 'can' as const, interface: name, fd: fd !== undefined };
  },
});

const slcanLink = linkKind({
  schema: z.strictObject({
    type: z.literal('slcan'),
    path: pathSchema.describe("The adapter's serial port"),
    baud: baudSchema.default(115200).describe('Of the serial port, not of the bus'),
  }),
  // The bare path, so that it also collides with a serial slot on the same port.
  portOf: ({ path }) => path,
  fromPort(port) {
    const path = after('slcan:', port);
    return path === undefined ? undefined : { type: 'slcan' as const, path };
  },
});

export const BUS_LINKS = [spiLink, i2cLink, canLink, slcanLink] as const;

export type BusConfig = z.output<(typeof BUS_LINKS)[number]['schema']>;
export type SpiConfig = z.output<typeof spiLink.schema>;
export type I2cConfig = z.output<typeof i2cLink.schema>;
export type CanConfig = z.output<typeof canLink.schema>;
export type SlcanConfig = z.output<typeof slcanLink.schema>;
