import { z } from 'zod';
import { byteSchema } from '../../core/address.js';
import { resolveSwitches } from '../switches.js';

const switchesSchema = z.strictObject({
  channel: z.int().min(11).max(26),
  panId: z.int().min(0).max(0xfffe),
  version: byteSchema,
  getCount: z.literal([8, 9]).describe("The N of Get's reply, which has twelve bytes either way"),
  dropsRepeats: z.boolean().describe('A frame with the source and sequence number of the one before is ignored'),
  stepTimeoutMs: z.number().positive().nullable().describe('A command that waits longer is dropped, in real time'),
  shortStep: z.enum(['nack', 'stale']).describe("With `stale`, a short frame is filled up with earlier frames' bytes"),
  bootloaderPages: z.enum(['open', 'nack', 'ack']).describe('What an erase or write there gets; `open` does the harm'),
  badAddress: z
    .enum(['nack', 'ack'])
    .describe('With `ack`, a write to no memory or off a word is acknowledged and lost'),
  overwrite: z.enum(['nack', 'lost', 'merges']).describe('What becomes of a write to flash that is not blank'),
  goReply: z.enum(['two-acks', 'one-ack', 'none']),
});

export type RadioVariants = z.output<typeof switchesSchema>;

const DEFAULTS: RadioVariants = {
  channel: 15,
  panId: 0xb00b,
  version: 0x01,
  getCount: 8,
  dropsRepeats: true,
  stepTimeoutMs: null,
  shortStep: 'nack',
  bootloaderPages: 'open',
  badAddress: 'nack',
  overwrite: 'nack',
  goReply: 'two-acks',
};

export function radioVariantsOf(chosen: object): RadioVariants {
  return resolveSwitches(switchesSchema.partial(), DEFAULTS, chosen);
}

export interface RadioVariantCase {
  name: string;
  flashKib: 64 | 128 | 192 | 256;
  variants: Partial<RadioVariants>;
}

const CASES: [name: string, variants: Partial<RadioVariants>, flashKib?: RadioVariantCase['flashKib']][] = [
  ['as the note reads', { getCount: 9 }],
  ['Get counts truly', { getCount: 8, version: 0x02 }],
  ['64 KiB', {}, 64],
  ['256 KiB, with the bootloader outside the flash', {}, 256],
  ['repeated frames are run again', { dropsRepeats: false }],
  ['a stalled command is dropped', { stepTimeoutMs: 500 }],
  ['short frames are filled with stale bytes', { shortStep: 'stale' }],
  ['its own pages are NACKed', { bootloaderPages: 'nack' }],
  ['its own pages are ACKed and spared', { bootloaderPages: 'ack' }],
  ['bad addresses are ACKed', { badAddress: 'ack' }],
  ['a second write is lost', { overwrite: 'lost' }],
  ['a second write merges', { overwrite: 'merges' }],
  ['Go with one ACK', { goReply: 'one-ack' }],
  ['Go with no ACK', { goReply: 'none' }],
  ["the application's channel and PAN", { channel: 20, panId: 0x1234 }],
];

/** Targets that a driver must cope with. Between them they set every switch. */
export const RADIO_VARIANTS: RadioVariantCase[] = CASES.map(([name, variants, flashKib = 128]) => ({
  name,
  flashKib,
  variants,
}));
