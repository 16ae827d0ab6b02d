import { Option, type Command } from 'commander';
import { InputError } from '../../core/errors.js';
import { hasFlash } from '../../core/parts/geometry.js';
import { parseFixture } from '../../core/fixture.js';
import { findPart } from '../../core/parts/catalogue.js';
import type { Part } from '../../core/parts/part.js';
import { linkOfPort } from '../../core/links/link.js';
import { DEFAULT_BAUD } from '../../core/links/uart.js';
import type { Target } from '../../workers/bootloaders/connection.js';
import type { Tracer } from '../../workers/links/traced.js';
import { readCustomParts } from './files.js';
import { jsonOption, parseBaud, partsOption } from './options.js';
import type { JsonOption } from './output.js';

export interface WireOptions extends JsonOption {
  part: string;
  parts?: string;
  baud: number;
  entry?: string;
  trace?: boolean;
}

export interface BenchOptions extends WireOptions {
  port: string;
}

/** The options of every command that talks to boards itself, but for the port. */
export function withWireOptions(command: Command): Command {
  return command
    .requiredOption('--part <name>', 'such as STM32F103CB')
    .addOption(new Option('--baud <rate>').argParser(parseBaud).default(DEFAULT_BAUD))
    .option('--entry <preset>', 'how to reset the board into its bootloader, such as dtr-reset-rts-boot')
    .option('--trace', 'show the bytes on the wire, on standard error')
    .addOption(partsOption())
    .addOption(jsonOption());
}

export function withBenchOptions(command: Command): Command {
  return withWireOptions(command.requiredOption('--port <path>', 'a serial port, or a name such as usb:1-2.4'));
}

export async function partOf(options: WireOptions): Promise<Part> {
  return findPart(options.part, await readCustomParts(options.parts));
}

export async function flashPartOf(options: WireOptions): Promise<Part> {
  const part = await partOf(options);
  if (hasFlash(part)) return part;
  throw new InputError(
    'invalid-request',
    `${part.name} has no flash of its own.`,
    'Program it from a FlashLayout, with `gangflash flash`.',
  );
}

export function printingTracer(port: string): Tracer {
  return (direction, bytes) => {
    const spaced = Buffer.from(bytes)
      .toString('hex')
      .toUpperCase()
      .replace(/..(?=.)/g, '$& ');
    process.stderr.write(`${(performance.now() / 1000).toFixed(3)} ${port} ${direction} ${spaced}\n`);
  };
}

export function targetOf({ port, baud, entry, trace }: BenchOptions): Target {
  return { ...parseFixture({ entry }), link: linkOfPort(port, baud), trace: trace ? printingTracer(port) : undefined };
}
