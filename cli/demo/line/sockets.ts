import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { InputError } from '../../../core/errors.js';
import type { Fault } from '../../../simulator/index.js';

/** Puts a fresh board in a socket, or with no `board` empties it. */
export interface Placement {
  index: number;
  board?: { part: string; faults: Fault[] };
}

/** Simulated serial adapters, empty at first, in a process of their own. */
export class Sockets {
  ports: string[] = [];
  private readonly child: ChildProcess;
  private readonly ended = new AbortController();

  private constructor(count: number) {
    this.child = fork(new URL('./sockets-process.js', import.meta.url), [String(count)], {
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
      execArgv: [],
    });
    this.child.on('exit', () => this.ended.abort());
  }

  static async open(count: number): Promise<Sockets> {
    const sockets = new Sockets(count);
    sockets.ports = (await sockets.answer()) as string[];
    return sockets;
  }

  async place(placements: Placement[]): Promise<void> {
    this.child.send(placements, () => undefined);
    await this.answer();
  }

  async close(): Promise<void> {
    if (this.child.connected) this.child.disconnect();
    if (!this.ended.signal.aborted) await once(this.ended.signal, 'abort');
  }

  private async answer(): Promise<unknown> {
    const [message] = await once(this.child, 'message', { signal: this.ended.signal }).catch(() => {
      throw new InputError('cannot-start', 'The simulator has ended.', 'It needs Linux pseudo-terminals.');
    });
    return message;
  }
}
