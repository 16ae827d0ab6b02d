import { Pty } from '../../pty.js';
import type { Mp1Board } from '../board.js';

/** A serial adapter on a pseudo-terminal, with a socket for one MP1. It keeps the process alive until it is closed. */
export class SimulatedMp1Port {
  private readonly pty = new Pty((bytes) => this.receive(bytes));
  readonly path = this.pty.path;
  private seated: Mp1Board | undefined;
  private closed = false;

  static open(): SimulatedMp1Port {
    return new SimulatedMp1Port();
  }

  get board(): Mp1Board | undefined {
    return this.seated;
  }

  /** Replaces any board with this one, freshly powered. */
  insert(board: Mp1Board): void {
    if (this.closed) throw new Error(`The simulated port ${this.path} is closed.`);
    this.remove();
    board.connect((bytes) => this.pty.write(bytes));
    this.seated = board;
  }

  remove(): void {
    this.seated?.disconnect();
    this.seated = undefined;
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.remove();
    this.pty.close();
  }

  private receive(bytes: Buffer): void {
    const { baud } = this.pty;
    if (baud > 0) this.seated?.receive(bytes, baud);
  }
}
