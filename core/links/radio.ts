import { z } from 'zod';
import { wholeNumber } from '../address.js';
import { baudSchema } from '../fixture.js';
import { linkKind } from './link-kind.js';
import { DEFAULT_BAUD } from './uart.js';

/** Where a bootloader listens unless an application that started it chose otherwise. */
export const DEFAULT_CHANNEL = 15;
export const DEFAULT_PAN_ID = 0xb00b;

// Without colons, YAML reads an address such as 0080E10212345678 as a number.
const EUI64_EXPECTED = 'expected an EUI-64 such as "00:80:E1:02:12:34:56:78"';

const eui64Schema = z
  .string(EUI64_EXPECTED)
  .trim()
  .regex(/^[0-9a-fA-F]{2}([:-]?[0-9a-fA-F]{2}){7}$/, EUI64_EXPECTED)
  .overwrite((text) => withColons(text.replace(/[:-]/g, '')));

function withColons(digits: string): string {
  return digits.toUpperCase().replace(/..(?=.)/g, '$&:');
}

export function formatEui64(bytes: Buffer): string {
  return withColons(bytes.toString('hex'));
}

export function eui64Bytes(text: string): Buffer {
  return Buffer.from(text.replaceAll(':', ''), 'hex');
}

/** What all the slots on one dongle have in common. */
export const dongleSchema = z.strictObject({
  path: z.string().trim().min(1).describe('The serial port of an OpenThread RCP dongle'),
  baud: baudSchema.default(DEFAULT_BAUD),
  channel: z.int().min(11).max(26).default(DEFAULT_CHANNEL),
  panId: wholeNumber(0xfffe, 'a PAN ID such as "0xB00B"').default(DEFAULT_PAN_ID),
});

const schema = z.strictObject({
  type: z.literal('radio'),
  ...dongleSchema.shape,
  eui64: eui64Schema.describe('The target, as `gangflash discover` shows it'),
  writes: z
    .enum(['addressed', 'incremental'])
    .optional()
    .describe('`incremental` saves one exchange in three. By default every block carries its address'),
  replyMs: z
    .int()
    .min(10)
    .max(10_000)
    .optional()
    .describe('How long a reply may take, flash work apart; 250 by default'),
});

/** `radio:PATH@EUI64`, then any other key as `,KEY=VALUE`. What is wrong with it is left to the schema to say. */
function fromPort(name: string): z.input<typeof schema> | undefined {
  const [, path, rest = ''] = /^radio:(.*?)(?:@([^@]*))?$/.exec(name) ?? [];
  if (path === undefined) return undefined;
  const [eui64 = '', ...pairs] = rest.split(',');
  const others = pairs.map((pair): [string, string | number] => {
    const [key = '', value = ''] = pair.split('=');
    return [key, /^\d+$/.test(value) ? Number(value) : value];
  });
  return { ...Object.fromEntries(others), type: 'radio', path, eui64 };
}

export const radioLink = linkKind({
  schema,
  portOf: ({ path, eui64 }) => `radio:${path}@${eui64}`,
  fromPort,
  processGroup: ({ path }) => `radio:${path}`,
  staysTogether: true,
});

export type DongleConfig = z.output<typeof dongleSchema>;
export type RadioConfig = z.output<typeof schema>;
