import { z } from 'zod';
import type { Part } from '../../../core/parts/part.js';
import { isDie, isFamily, isFt32 } from '../../stm32/die.js';
import { stm32VariantsSchema, variantsOf, type Stm32Variants } from '../../stm32/variants.js';
import { resolveSwitches, splitSwitches } from '../../switches.js';

const word = z.int().min(0).max(0xffff);

const switchesSchema = z.strictObject({
  vendorId: word,
  productId: word,
  transferSize: z.int().min(64).max(4096),
  layouts: z.array(z.string()).min(1).nullable().describe("The alternates' names; null derives them from the part"),
  answersFunctionalDescriptor: z.boolean().describe('Whether it can be asked for apart from the configuration'),

  stride: z.enum(['transfer-size', 'request-length']).describe('What a block number is multiplied by'),
  startsInError: z.boolean(),
  stallEntersError: z.boolean().describe('A request in the wrong state also leads to dfuERROR'),
  clearOutsideError: z.enum(['enters-error', 'stalls']).describe('What CLRSTATUS does in any other state'),
  firstStatus: z.enum(['busy', 'sync', 'done']).describe('The state in the first answer after a download'),
  earlyStatus: z.enum(['waits', 'busy', 'stalls']).describe('What GETSTATUS does while the flash is working'),
  erasePoll: z.enum(['true', 'short', 'mass-100-ms']).describe('The poll time-out that an erase announces'),
  bank2EraseSticks: z.boolean().describe('A sector erase in bank 2 stays in dfuDNBUSY until CLRSTATUS'),
  hangsAs: z.enum(['silence', 'endless-busy']).describe('How the hang fault shows'),
  leaves: z.enum(['after-status', 'before-status', 'before-download-ends']),
  bootPinHeld: z.boolean().describe('If not, the pin is low by the time that the chip resets itself'),

  protectedSetAddress: z.enum(['allowed', 'refused']),
  protectedWrites: z.enum(['refused', 'dropped']).describe('Dropped ones succeed, and option bytes stay readable'),
  optionReads: z.enum(['whole-block', 'any']),
  needsAlternate: z.boolean().describe('A memory that has an alternate is reached only through it'),
  readPastFlash: z.enum(['refused', 'crashes']),
  systemMemoryReadable: z.boolean().describe('FT32 only'),
});

export type DfuseSwitches = z.output<typeof switchesSchema>;

/** The ROM's switches and the chip's. Those of the chip that concern its UART do nothing here. */
export const dfuVariantsSchema = z.strictObject({ ...switchesSchema.partial().shape, ...stm32VariantsSchema.shape });

export type DfuVariants = z.output<typeof dfuVariantsSchema>;

function defaultsOf(part: Part): DfuseSwitches {
  const isC5 = isFamily(part, 'C5');
  return {
    vendorId: 0x0483,
    productId: 0xdf11,
    transferSize: isFamily(part, 'G4', 'H7', 'C5') ? 1024 : 2048,
    layouts: null,
    answersFunctionalDescriptor: !isC5,

    stride: 'transfer-size',
    startsInError: false,
    stallEntersError: false,
    clearOutsideError: isC5 ? 'stalls' : 'enters-error',
    firstStatus: 'busy',
    earlyStatus: 'waits',
    erasePoll: isDie(part, 0x413) ? 'mass-100-ms' : 'true',
    bank2EraseSticks: isDie(part, 0x450),
    hangsAs: 'silence',
    leaves: 'after-status',
    bootPinHeld: true,

    protectedSetAddress: 'allowed',
    protectedWrites: isFamily(part, 'U5') ? 'dropped' : 'refused',
    optionReads: 'whole-block',
    needsAlternate: false,
    readPastFlash: 'refused',
    systemMemoryReadable: isFt32(part),
  };
}

/** Where AN3156 describes the chip otherwise than the USART's sources do. */
const CHIP_DEFAULTS: Partial<Stm32Variants> = { uidAccess: 'direct', unprotectErasesOpenChip: false };

export function dfuVariantsOf(part: Part, chosen: DfuVariants): DfuseSwitches & Stm32Variants {
  const [own, chip] = splitSwitches(switchesSchema, chosen);
  return {
    ...variantsOf(part, resolveSwitches(stm32VariantsSchema, CHIP_DEFAULTS, chip)),
    ...resolveSwitches(switchesSchema.partial(), defaultsOf(part), own),
  };
}
