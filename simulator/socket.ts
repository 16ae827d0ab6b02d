import { z } from 'zod';
import { parseInput } from '../core/validation.js';
import type { Board } from './board.js';
import type { Pin } from './pins.js';
import type { CharacterFormat } from './uart/line.js';

const lineSchema = z.enum(['dtr', 'rts', '!dtr', '!rts']).optional();

/** A pin is active (reset held, boot high, power on) while its line is asserted; with `!`, while it is not. */
const wiringSchema = z.strictObject({ reset: lineSchema, boot: lineSchema, power: lineSchema });

export type Wiring = z.output<typeof wiringSchema>;

/** True is asserted. */
export interface Lines {
  dtr: boolean;
  rts: boolean;
}

export interface SocketOptions {
  /** With any wiring, even none, a board starts with its boot pin low and the host must bring it into its bootloader. */
  wiring?: Wiring;
  /** A single-wire link, on which the host hears its own bytes. */
  echo?: boolean;
}

/** The place for one board behind an adapter, and the wires between the two. */
export class BoardSocket {
  board: Board | undefined;
  lines: Readonly<Lines> = { dtr: false, rts: false };
  private readonly wiring: Wiring | undefined;
  private readonly echo: boolean;

  constructor(
    { wiring, echo = false }: SocketOptions,
    private readonly toHost: (bytes: Buffer) => void,
  ) {
    this.wiring = wiring && parseInput(wiringSchema, wiring, 'invalid-request', 'Simulator wiring');
    this.echo = echo;
  }

  insert(board: Board): void {
    this.remove();
    board.connect(this.toHost);
    this.board = board;
    this.powerCycle();
  }

  remove(): void {
    this.board?.disconnect();
    this.board = undefined;
  }

  powerCycle(): void {
    this.board?.reset({ bootPin: !this.wiring });
    this.drivePins();
  }

  setLines({ dtr = this.lines.dtr, rts = this.lines.rts }: Partial<Lines>): void {
    this.lines = { dtr, rts };
    this.drivePins();
  }

  receive(bytes: Buffer, baud: number, format?: CharacterFormat): void {
    if (this.echo) this.toHost(bytes);
    this.board?.receive(bytes, baud, format);
  }

  private drivePins(): void {
    // Of lines that move together, the chip sees the new boot level, and never runs between power and reset.
    const order: Pin[] = this.isActive('reset') ? ['boot', 'reset', 'power'] : ['boot', 'power', 'reset'];
    for (const pin of order) {
      const active = this.isActive(pin);
      if (active !== undefined) this.board?.setPin(pin, active);
    }
  }

  private isActive(pin: Pin): boolean | undefined {
    const line = this.wiring?.[pin];
    if (line === undefined) return undefined;
    return this.lines[line.endsWith('dtr') ? 'dtr' : 'rts'] !== line.startsWith('!');
  }
}
