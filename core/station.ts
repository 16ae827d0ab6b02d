import { z } from 'zod';
import { LIMITS } from './limits.js';
import { looseLabelSchema, parseInput } from './validation.js';

export const DEFAULT_BAUD = 115200;

export const baudSchema = z.int().min(1200).max(12_000_000);

const serialLinkSchema = z.strictObject({
  type: z.literal('serial'),
  path: z.string().trim().min(1).describe('Prefer /dev/serial/by-path/…, which stays with the USB socket'),
  baud: baudSchema.default(DEFAULT_BAUD),
});

export const linkSchema = z.discriminatedUnion('type', [serialLinkSchema]);

const slotSchema = z.strictObject({
  name: looseLabelSchema,
  link: linkSchema,
  entry: z.literal('manual').default('manual').describe('How the board gets into its bootloader'),
  enabled: z.boolean().default(true),
});

export const stationSchema = z
  .strictObject({
    $schema: z.string().optional(),
    station: looseLabelSchema,
    slotsPerProcess: z.int().min(1).max(16).default(16),
    slots: z
      .array(slotSchema)
      .min(1)
      .max(LIMITS.slotsPerStation, `a station has at most ${LIMITS.slotsPerStation} slots`),
  })
  .superRefine(({ slots }, context) => {
    slots.forEach((slot, i) => {
      const earlier = slots.slice(0, i);
      const complain = (path: string[], message: string): void =>
        context.addIssue({ code: 'custom', path: ['slots', i, ...path], message });
      if (earlier.some(({ name }) => name === slot.name)) complain(['name'], `two slots are named "${slot.name}"`);
      const sharer = earlier.find(({ link }) => portOf(link) === portOf(slot.link));
      if (sharer) complain(['link', 'path'], `slot "${sharer.name}" already uses ${portOf(slot.link)}`);
    });
  });

export type Station = z.output<typeof stationSchema>;
export type Slot = z.output<typeof slotSchema>;
export type LinkConfig = z.output<typeof linkSchema>;

export function portOf(link: LinkConfig): string {
  return link.path;
}

export function parseStation(document: unknown, source: string): Station {
  return parseInput(stationSchema, document, 'invalid-station', source);
}

/** The link that a port named on the command line stands for. */
export function linkOfPort(port: string, baud = DEFAULT_BAUD): LinkConfig {
  return parseInput(linkSchema, { type: 'serial', path: port, baud }, 'invalid-request', `Port "${port}"`);
}
