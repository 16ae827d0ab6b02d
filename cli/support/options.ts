import { InvalidArgumentError, Option } from 'commander';
import { z } from 'zod';
import { addressSchema, wholeNumber } from '../../core/address.js';
import { defaultDataDir } from './files.js';

export const DEFAULT_PORT = 8470;

export function parsedBy<T>(schema: z.ZodType<T>): (text: string) => T {
  return (text) => {
    const { data, error } = schema.safeParse(text);
    if (error) throw new InvalidArgumentError(`${error.issues[0]!.message}.`);
    return data;
  };
}

export function integerFrom(min: number, max: number): (text: string) => number {
  const what = `a whole number from ${min} to ${max}`;
  return parsedBy(wholeNumber(max, what).refine((n) => n >= min, `expected ${what}`));
}

export const parseAddress = parsedBy(addressSchema);
/** A revision or a quantity, which the database keeps in 32 bits. */
export const parseCount = integerFrom(1, 2 ** 31 - 1);
export const parseBaud = integerFrom(1200, 12_000_000);

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** Splits each `NAME=VALUE` at its first equals sign. */
export function collectPairs(text: string, earlier: [string, string][] = []): [string, string][] {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('expected NAME=VALUE.');
  return [...earlier, [text.slice(0, at), text.slice(at + 1)]];
}

export const jsonOption = (): Option => new Option('--json', 'print one JSON value and nothing else');
export const partsOption = (): Option =>
  new Option('--parts <file>', 'your own part definitions').env('GANGFLASH_PARTS');
export const dataDirOption = (): Option =>
  new Option('--data-dir <folder>', 'where records and state are kept')
    .env('GANGFLASH_DATA_DIR')
    .default(defaultDataDir());
export const portOption = (): Option =>
  new Option('--port <number>', 'TCP port; 0 picks a free one').argParser(integerFrom(0, 65535)).default(DEFAULT_PORT);
export const logLevelOption = (level: string): Option =>
  new Option('--log-level <level>')
    .choices(['trace', 'debug', 'info', 'warn', 'error', 'silent'])
    .env('GANGFLASH_LOG_LEVEL')
    .default(level);

export const leaseOption = (): Option =>
  new Option('--lease <seconds>', 'how long a worker may stay silent before its jobs are interrupted')
    .env('GANGFLASH_LEASE_SECONDS')
    .argParser(integerFrom(3, 3600))
    .default(15);

export function jsonArgument<T>(schema: z.ZodType<T>): (text: string) => T {
  const json = z.string().transform((text, context): unknown => {
    try {
      return JSON.parse(text);
    } catch {
      context.addIssue('expected JSON');
      return z.NEVER;
    }
  });
  return parsedBy(json.pipe(schema));
}
