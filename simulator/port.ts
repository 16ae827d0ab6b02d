import { lstatSync, readlinkSync, symlinkSync, unlinkSync } from 'node:fs';
import type { Board } from './board.js';
import { reportOpens, watchOpens } from './open-watch.js';
import { Pty } from './pty.js';
import { BoardSocket, type Lines, type SocketOptions } from './socket.js';

export interface PortOptions extends SocketOptions {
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
  private readonly socket: BoardSocket;
  private readonly pty: Pty;
  private stopWatching: (() => void) | undefined;
  private closed = false;

  private constructor(
    private readonly link: string | undefined,
    options: SocketOptions,
  ) {
    this.socket = new BoardSocket(options, (bytes) => this.pty.write(bytes));
    this.pty = new Pty((bytes) => this.receive(bytes));
    this.path = this.pty.path;
  }

  static open({ link, resetOnOpen = false, ...options }: PortOptions = {}): SimulatedPort {
    const port = new SimulatedPort(link, options);
    try {
      if (resetOnOpen) port.stopWatching = watchOpens(port.path, () => port.socket.powerCycle());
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
    return this.socket.board;
  }

  get lines(): Readonly<Lines> {
    return this.socket.lines;
  }

  /** Stands in for the modem lines that a pseudo-terminal lacks. Bytes written before the call arrive before it. */
  setLines(lines: Partial<Lines>): void {
    if (!this.closed) this.pty.drain();
    this.socket.setLines(lines);
  }

  /** Replaces any board with this one, freshly powered. */
  insert(board: Board): void {
    if (this.closed) throw new Error(`The simulated port ${this.path} is closed.`);
    this.socket.insert(board);
  }

  remove(): void {
    this.socket.remove();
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
    if (baud > 0) this.socket.receive(bytes, baud);
  }
}
