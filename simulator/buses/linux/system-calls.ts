import { readSync } from 'node:fs';
import { createRequire } from 'node:module';
import type Koffi from 'koffi';

type Callback = (error: Error | null) => void;

interface SystemCalls {
  socket(domain: number, type: number, protocol: number): number;
  setsockopt(fd: number, level: number, name: number, value: Buffer, length: number): number;
  bind(fd: number, address: Buffer, length: number): number;
  poll: { async(fds: Buffer, count: number, timeoutMs: number, done: Callback): void };
}

const POLLFD_BYTES = 8;
const POLLIN = 1;
/** A descriptor that is added or removed during a poll waits this long at most. */
const POLL_MS = 50;

let loaded: SystemCalls | undefined;
const watchers = new Map<number, () => void>();
let polling = false;

/** Loaded on first use, so that importing the simulator needs no native code. */
export function systemCalls(): SystemCalls {
  if (loaded) return loaded;
  const library = (createRequire(import.meta.url)('koffi') as typeof Koffi).load(null);
  return (loaded = {
    socket: library.func('int socket(int, int, int)'),
    setsockopt: library.func('int setsockopt(int, int, int, void *, unsigned int)'),
    bind: library.func('int bind(int, void *, unsigned int)'),
    poll: library.func('int poll(void *, unsigned long, int)'),
  });
}

/**
 * Hands over each message that can be read from a non-blocking descriptor, until the returned function is called.
 * The bytes are valid only during the call. Node cannot watch such descriptors itself, so one pool thread polls all.
 */
export function readMessages(fd: number, longest: number, onMessage: (bytes: Buffer) => void): () => void {
  const buffer = Buffer.alloc(longest);
  const drain = (): void => {
    while (watchers.get(fd) === drain) {
      const length = readIfReady(fd, buffer);
      if (length === 0) return;
      onMessage(buffer.subarray(0, length));
    }
  };
  watchers.set(fd, drain);
  if (!polling) pollAll();
  return () => void watchers.delete(fd);
}

function readIfReady(fd: number, into: Buffer): number {
  try {
    return readSync(fd, into);
  } catch (error) {
    // A CAN socket reports once that its interface has gone down or away.
    if (['EAGAIN', 'ENETDOWN', 'ENODEV'].includes((error as NodeJS.ErrnoException).code ?? '')) return 0;
    throw error;
  }
}

function pollAll(): void {
  polling = watchers.size > 0;
  if (!polling) return;
  const fds = Buffer.alloc(watchers.size * POLLFD_BYTES);
  [...watchers.keys()].forEach((fd, i) => {
    fds.writeInt32LE(fd, i * POLLFD_BYTES);
    fds.writeInt16LE(POLLIN, i * POLLFD_BYTES + 4);
  });
  systemCalls().poll.async(fds, fds.length / POLLFD_BYTES, POLL_MS, (error) => {
    if (error) throw error;
    for (const drain of [...watchers.values()]) drain();
    pollAll();
  });
}
