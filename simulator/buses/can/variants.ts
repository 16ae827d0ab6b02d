import { z } from 'zod';
import { byteSchema } from '../../../core/address.js';
import type { Part } from '../../../core/parts/part.js';
import { isDie, isFamily } from '../../stm32/die.js';
import type { Bus } from '../board.js';
import { OP } from '../rom.js';

const commonShape = {
  bitrate: z.int().positive().describe('The nominal bit rate after a reset'),
  protectsUnderRdp: z.boolean().describe('Whether Readout Protect is accepted by a chip that is protected already'),
};

const classicShape = {
  syncsIgnored: z.int().min(0).describe('So many sync frames only wake the chip, as when none is retransmitted'),
  pageEraseAcks: z.enum(['per-frame', 'count-twice', 'per-page', 'no-count']),
  massEraseAcks: z.literal([2, 3]),
  readTail: z.enum(['short-frame', 'byte-frames']).describe('How the last 1 to 7 bytes of a read are sent'),
  secondSpeedAck: z.enum(['sent', 'lost']),
  speedChangeMs: z.number().min(0).describe('How long the chip is deaf between the two ACKs of Speed'),
  protectCount: z.enum(['minus-one', 'true-count']).describe("What Write Protect's first frame holds"),
  writeUnprotectWorks: z.boolean().describe('If not, it is acknowledged and changes nothing'),
};

const fdShape = {
  dataBitrate: z.int().positive(),
  openingFrame: z.enum(['none', 'answered', 'unanswered']).describe('Whether 111[5A] must come first'),
  repliesOn111: z.union([z.literal('all'), z.array(byteSchema)]).describe('The opcodes that are answered on ID 111'),
  idOrder: z.enum(['msb-first', 'lsb-first']),
  pageWidth: z.literal([1, 2]).describe('Bytes for each page in an erase list'),
  goAcks: z.literal([1, 2]),
  silentUnderRdp: z.boolean().describe('A protected chip does not answer Read at all'),
  protectList: z.enum(['in-command', 'after-count']).describe("Where Write Protect's sectors are"),
  specialReply: z.enum(['stream', 'packets', 'fields']).describe('Where the reply to a Special starts a new frame'),
};

const classicSchema = z.strictObject({ ...commonShape, ...classicShape });
const fdSchema = z.strictObject({ ...commonShape, ...fdShape });

/** A board refuses the switches of the other kind of CAN. */
export type CanVariants = z.output<typeof classicSchema> & z.output<typeof fdSchema>;

function defaultsOf(part: Part, bitrate: number): CanVariants {
  return {
    bitrate,
    protectsUnderRdp: false,

    syncsIgnored: 0,
    pageEraseAcks: 'per-frame',
    massEraseAcks: 2,
    readTail: 'short-frame',
    secondSpeedAck: 'sent',
    speedChangeMs: 5,
    protectCount: 'minus-one',
    writeUnprotectWorks: !isDie(part, 0x413),

    dataBitrate: 1_000_000,
    openingFrame: 'none',
    repliesOn111: isFamily(part, 'L5') ? [OP.readoutUnprotect] : isFamily(part, 'H5') ? [OP.special] : [],
    idOrder: 'msb-first',
    pageWidth: isDie(part, 0x483) ? 1 : 2,
    goAcks: 2,
    silentUnderRdp: isDie(part, 0x483),
    protectList: 'in-command',
    specialReply: 'stream',
  };
}

export const CAN_BUS: Bus<CanVariants> = {
  name: 'CAN',
  protocols: ['stm32'],
  schema: classicSchema.partial(),
  chipDefaults: () => ({ version: 0x20 }),
  defaults: (part) => defaultsOf(part, 125_000),
};

export const FDCAN_BUS: Bus<CanVariants> = {
  name: 'FDCAN',
  protocols: ['stm32'],
  schema: fdSchema.partial(),
  chipDefaults: (part) => ({ version: isFamily(part, 'H5') ? 0x20 : 0x11 }),
  defaults: (part) => defaultsOf(part, 250_000),
};
