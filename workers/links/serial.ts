import { readSync, writeSync } from 'node:fs';
import { readFile, realpath } from 'node:fs/promises';
import { basename } from 'node:path';
import { autoDetect, type BindingPortInterface, type LinuxPortBinding } from '@serialport/bindings-cpp';
import { JobError, messageOf } from '../../core/errors.js';
import type { ByteLink, LineSettings, ModemLines } from './byte-link.js';
import { Inbox } from './inbox.js';
import { stopIfThawed } from './freeze-guard.js';

function openError(path: string, error: unknown): JobError {
  const cause = messageOf(error).replace(/^Error:? ?/, '');
  if (/lock|busy|access denied/i.test(cause)) {
    return new JobError(
      'port-busy',
      `${path} is in use by another program.`,
      'Close the terminal or flasher that holds it, and keep ModemManager off it.',
    );
  }
  const hint = /permission/i.test(cause)
    ? 'Add this user to the "dialout" group and sign in again.'
    : 'Plug the adapter in, and compare the path with `gangflash ports`.';
  return new JobError('port-unavailable', `${path} cannot be opened: ${cause}.`, hint);
}

function wouldBlock(error: unknown): boolean {
  return ['EAGAIN', 'EINTR'].includes((error as NodeJS.ErrnoException).code ?? '');
}

export async function openSerialLink(path: string, settings: LineSettings): Promise<ByteLink> {
  // Without HUPCL the lines stay as the exit steps leave them, and do not reset the board once more.
  const options = { path, baudRate: settings.baud, parity: settings.parity, hupcl: false };
  const port = await autoDetect()
    .open(options)
    .catch((error: unknown) => {
      throw openError(path, error);
    });
  const link = new SerialLink(path, port, { ...settings });
  await link.askForLowLatency();
  return link;
}

/** On Unix the descriptor is used directly: the binding's own calls share four threads, which four ports can block. */
class SerialLink implements ByteLink {
  private readonly inbox = new Inbox();
  private readonly chunk = Buffer.allocUnsafe(4096);
  private readonly unix: LinuxPortBinding | undefined;
  private unsent: Uint8Array = Buffer.alloc(0);
  private writing = Promise.resolve();
  private lowLatency = false;
  warning: string | undefined;

  constructor(
    private readonly path: string,
    private readonly port: BindingPortInterface,
    readonly settings: LineSettings,
  ) {
    this.unix = 'poller' in port ? (port as LinuxPortBinding) : undefined;
    if (this.unix) this.watch(this.unix);
    else this.pump().catch((error: unknown) => this.lose(error));
  }

  write(bytes: Uint8Array): void {
    this.inbox.throwIfFailed();
    if (!this.unix) {
      stopIfThawed();
      this.writing = this.writing
        .then(() => this.port.write(Buffer.from(bytes)))
        .catch((error: unknown) => this.lose(error));
      return;
    }
    const idle = this.unsent.length === 0;
    this.unsent = idle ? bytes : Buffer.concat([this.unsent, bytes]);
    if (idle) this.flush(this.unix);
  }

  read(count: number, timeoutMs: number): Promise<Buffer> {
    return this.inbox.read(count, timeoutMs);
  }

  takePending(): Buffer {
    return this.inbox.take();
  }

  /** An FTDI adapter holds each short reply for 16 ms unless told not to, which triples the time of a write. */
  async askForLowLatency(): Promise<void> {
    if (process.platform !== 'linux') return;
    const device = await realpath(this.path).catch(() => this.path);
    const latency = (): Promise<number> =>
      readFile(`/sys/class/tty/${basename(device)}/device/latency_timer`, 'utf8').then(Number, () => 0);
    if ((await latency()) <= 1) return;
    this.lowLatency = true;
    await this.setLines({ dtr: true, rts: true }).catch(() => (this.lowLatency = false));
    if ((await latency()) > 1)
      this.warning = `${this.path} refuses low latency, which slows programming. Set its latency_timer to 1.`;
  }

  async setBaud(baud: number): Promise<void> {
    await this.port.update({ baudRate: baud }).catch((error: unknown) => {
      throw new JobError(
        'port-unavailable',
        `${this.path} cannot be set to ${baud} baud: ${messageOf(error)}.`,
        'Use another adapter, or a lower rate.',
      );
    });
    this.settings.baud = baud;
  }

  /** Both are always named, since the binding asserts whichever is left out. */
  async setLines({ dtr, rts }: ModemLines): Promise<void> {
    const flags = { dtr, rts, lowLatency: this.lowLatency };
    await this.port.set(flags).catch((error: unknown) => {
      throw new JobError(
        'port-unavailable',
        `DTR and RTS of ${this.path} cannot be set: ${messageOf(error)}.`,
        'Use an adapter that has them, or `entry: manual`.',
      );
    });
  }

  async close(): Promise<void> {
    // A port that has vanished fails to close as well, which tells nobody anything new.
    await this.port.close().catch(() => undefined);
  }

  private watch(port: LinuxPortBinding): void {
    port.poller.once('readable', (error) => {
      if (error || port.fd === null) return this.lose(error);
      try {
        const count = readSync(port.fd, this.chunk, 0, this.chunk.length, null);
        if (count === 0) return this.lose('it hung up');
        this.inbox.push(this.chunk.subarray(0, count));
      } catch (thrown) {
        if (!wouldBlock(thrown)) return this.lose(thrown);
      }
      this.watch(port);
    });
  }

  private flush(port: LinuxPortBinding): void {
    if (port.fd === null) return;
    stopIfThawed();
    try {
      this.unsent = this.unsent.subarray(writeSync(port.fd, this.unsent));
    } catch (error) {
      if (!wouldBlock(error)) return this.lose(error);
    }
    // Waiting for `writable` would cancel the wait for `readable`.
    if (this.unsent.length > 0) setTimeout(() => this.flush(port), 2);
  }

  private async pump(): Promise<void> {
    while (this.port.isOpen) {
      const { bytesRead } = await this.port.read(this.chunk, 0, this.chunk.length);
      this.inbox.push(this.chunk.subarray(0, bytesRead));
    }
  }

  private lose(cause: unknown): void {
    this.inbox.fail(
      new JobError(
        'port-unavailable',
        `${this.path} went away: ${messageOf(cause)}.`,
        "Check the adapter's cable and hub, then program the board again.",
      ),
    );
  }
}
