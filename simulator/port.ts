import { lstatSync, readlinkSync, symlinkSync, unlinkSync } from 'node:fs';
import type { Board } from './board.js';
import { reportOpens, watchOpens } from './open-watch.js';
import { Pty } from './pty.js';

export interface PortOptions {
  /** Also makes a symbolic link to the port here. An older link is replaced; any other file is an error. */
  link?: string;
  /** Power-cycles the board whenever a host opens the port, like an adapter with auto-reset. */
  resetOnOpen?: boolean;
}

function linkTarget(path: string): string | undefined {
  return lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() ? readlinkSync(path) : undefined;
}

/** A serial adapter with a socket for one board. It keeps the process alive until it is closed. */
export class SimulatedPort {
  readonly path: string;
  private readonly pty = new Pty((bytes) => this.receive(bytes));
  private seated: Board | undefined;
  private stopWatching: (() => void) | undefined;
  private closed = false;

  private constructor(private readonly link: string | undefined) {
    this.path = this.pty.path;
  }

  static open({ link, resetOnOpen = false }: PortOptions = {}): SimulatedPort {
    const port = new SimulatedPort(link);
    try {
      if (resetOnOpen) port.stopWatching = watchOpens(port.path, () => port.board?.reset());
      if (link !== undefined) {
        if (linkTarget(link) !== undefined) unlinkSync(link);
        symlinkSync(port.path, link);
      }
    } catch (error) {
      port.close();
      throw error;
    }
    return port;
  }

  get board(): Board | undefined {
    return this.seated;
  }

  /** Replaces any board with this one, freshly powered. */
  insert(board: Board): void {
    if (this.closed) throw new Error(`The simulated port ${this.path} is closed.`);
    this.remove();
    board.connect((bytes) => this.pty.write(bytes));
    board.reset();
    this.seated = board;
  }

  remove(): void {
    this.seated?.disconnect();
    this.seated = undefined;
  }

  /** Unplugs the adapter: the path goes away, and a host that has it open gets errors. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.remove();
    this.stopWatching?.();
    this.pty.close();
    if (this.link !== undefined && linkTarget(this.link) === this.path) unlinkSync(this.link);
  }

  private receive(bytes: Buffer): void {
    if (this.stopWatching) reportOpens();
    const { baud } = this.pty;
    if (baud > 0) this.seated?.receive(bytes, baud);
  }
}
