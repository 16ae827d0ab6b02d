import { z } from 'zod';
import { byteSchema } from '../../../core/address.js';
import { isDie } from '../../stm32/die.js';
import type { Bus } from '../board.js';

const switchesSchema = z.strictObject({
  i2cAddress: z.int().min(0x08).max(0x77).describe('The 7-bit address'),
  noStretchCommands: z.boolean().describe('Whether 32, 45, 64, 74, 83 and 93 exist'),
  extraOpcodes: z.array(byteSchema).describe('Listed by Get, which lengthens its reply, and NACKed'),
  busyReads: z.int().min(0).describe('A no-stretch command answers BUSY at least this often'),
  stretchesAnyway: z.boolean().describe('No-stretch commands hold the clock like the others'),
  hostTimeoutMs: z.number().positive().nullable().describe('The chip resets if a command waits longer, in real time'),
  erasesPages: z.boolean().describe('If not, every page list is NACKed'),
  writeOnceBlock: z.int().min(4).nullable().describe('A write into a used block of this size is ACKed and lost'),
});

export type I2cVariants = z.output<typeof switchesSchema>;

const ADDRESSES: [address: number, ...chipIds: number[]][] = [
  [0x37, 0x422, 0x432],
  [0x38, 0x419],
  [0x3a, 0x413],
  [0x3b, 0x448],
  [0x3d, 0x439],
  [0x3e, 0x445],
  [0x3f, 0x438],
  [0x4d, 0x452],
];
/** That of the F401 and F411, which also stands in for the dies whose address is not known here. */
const USUAL_ADDRESS = 0x39;

const FIRST_WITH_NO_STRETCH = 0x11;
const FIRST_WITH_CHECKSUM = 0x12;

export const I2C_BUS: Bus<I2cVariants> = {
  name: 'I2C',
  protocols: ['stm32'],
  schema: switchesSchema.partial(),
  chipDefaults: (_part, { checksum = 'none', version }) => {
    version ??= checksum === 'none' ? FIRST_WITH_NO_STRETCH : FIRST_WITH_CHECKSUM;
    return { version, checksum: version >= FIRST_WITH_CHECKSUM ? 'bytes' : 'none' };
  },
  defaults: (part, chip) => ({
    i2cAddress: ADDRESSES.find(([, ...chipIds]) => isDie(part, ...chipIds))?.[0] ?? USUAL_ADDRESS,
    noStretchCommands: chip.version >= FIRST_WITH_NO_STRETCH,
    extraOpcodes: [],
    busyReads: 1,
    stretchesAnyway: false,
    hostTimeoutMs: null,
    erasesPages: true,
    writeOnceBlock: isDie(part, 0x447) ? 64 : null,
  }),
};
