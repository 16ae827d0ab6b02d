import { z } from 'zod';
import type { Part } from '../core/parts/part.js';
import { resolveSwitches } from './switches.js';

const switchesSchema = z.strictObject({
  unreliableAbove: z.int().min(1).nullable().describe('Above this baud rate the line corrupts bytes'),
  unreliableShare: z.number().min(0).max(1).describe('The share of the bytes that it corrupts'),
  unreliableSeed: z.int().min(0).describe('Decides which bytes'),
  minResetMs: z.number().min(0).describe('A shorter pulse on the reset pin is filtered out'),
  startupMs: z.number().min(0).describe('How long the bootloader is deaf after its pins have started it'),
  jitterMs: z.number().min(0).describe('How late a host may be with an entry signal; 0 judges all pin timing exactly'),
});

/** Switches of the circuit around the chip, whatever its family. */
export type BoardVariants = z.output<typeof switchesSchema>;

export const boardVariantsSchema = switchesSchema.partial();

const STARTUP_MS: Partial<Record<Part['protocol'], number>> = { cw32: 5, hc32: 10 };

export function boardVariantsOf(part: Part, chosen: object): BoardVariants {
  const defaults: BoardVariants = {
    unreliableAbove: null,
    unreliableShare: 0.02,
    unreliableSeed: 1,
    minResetMs: 0,
    startupMs: STARTUP_MS[part.protocol] ?? 0,
    jitterMs: 50,
  };
  return resolveSwitches(boardVariantsSchema, defaults, chosen);
}
