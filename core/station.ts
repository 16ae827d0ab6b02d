import { z } from 'zod';
import { fixtureProblem, fixtureShape, gpioWiresOf } from './fixture.js';
import { interlockSchema } from './interlock.js';
import { LIMITS } from './limits.js';
import { linkSchema, portOf } from './links/link.js';
import { looseLabelSchema, parseTypedFile } from './validation.js';

const slotSchema = z.strictObject({
  name: looseLabelSchema,
  link: linkSchema,
  ...fixtureShape,
  enabled: z.boolean().default(true),
});

export const stationSchema = z
  .strictObject({
    $schema: z.string().optional(),
    station: looseLabelSchema,
    columns: z.int().min(1).max(64).optional().describe('How many slots the fixture has in a row'),
    serviceLimit: z.int32().min(1).optional().describe('Cycles after which a slot is due for service'),
    failureLimit: z.int32().min(1).optional().describe('Failures in a row after which a slot is taken out of use'),
    interlock: interlockSchema.optional().describe('Asks the MES before each board is erased'),
    slotsPerProcess: z.int().min(1).max(16).default(16),
    slots: z
      .array(slotSchema)
      .min(1)
      .max(LIMITS.slotsPerStation, `a station has at most ${LIMITS.slotsPerStation} slots`),
  })
  .superRefine(({ slots }, context) => {
    if (slots.length > LIMITS.slotsPerStation) return;
    slots.forEach((slot, i) => {
      const earlier = slots.slice(0, i);
      const complain = (path: string[], message: string): void =>
        context.addIssue({ code: 'custom', path: ['slots', i, ...path], message });
      if (earlier.some(({ name }) => name === slot.name)) complain(['name'], `two slots are named "${slot.name}"`);
      const problem = fixtureProblem(slot);
      if (problem) complain([problem[0]], problem[1]);
      for (const wire of gpioWiresOf(slot)) {
        const holder = earlier.find((other) => gpioWiresOf(other).includes(wire));
        if (holder) complain(['lines'], `slot "${holder.name}" already uses ${wire}`);
      }
      const sharer = earlier.find(({ link }) => portOf(link) === portOf(slot.link));
      if (sharer) complain(['link'], `slot "${sharer.name}" already uses ${portOf(slot.link)}`);
    });
  });

export type Station = z.output<typeof stationSchema>;
export type Slot = z.output<typeof slotSchema>;

export function parseStation(document: unknown, source: string): Station {
  return parseTypedFile(stationSchema, document, 'invalid-station', source);
}
