import { closeSync, constants } from 'node:fs';
import { libc } from './libc.js';

const IN_CLOEXEC = 0x80000;
const IN_OPEN = 0x20;
/** Events on a watched file carry no name, so all have this size. */
const EVENT_BYTES = 16;
const POLL_INTERVAL_MS = 50;

// One inotify instance serves every port, because a user may have only 128. `fs.watch` does not report opens.
let inotify: { fd: number; timer: NodeJS.Timeout } | undefined;
const listeners = new Map<number, () => void>();
const events = Buffer.alloc(EVENT_BYTES * 256);

/** Calls `onOpen` whenever any process opens the file, until the returned function is called. */
export function watchOpens(path: string, onOpen: () => void): () => void {
  const c = libc();
  const { fd, timer } = (inotify ??= {
    fd: c.check(c.inotifyInit(constants.O_NONBLOCK | IN_CLOEXEC), 'start inotify'),
    timer: setInterval(reportOpens, POLL_INTERVAL_MS).unref(),
  });
  const watch = c.check(c.inotifyAddWatch(fd, path, IN_OPEN), `watch ${path}`);
  listeners.set(watch, onOpen);
  return () => {
    listeners.delete(watch);
    c.inotifyRemoveWatch(fd, watch);
    if (listeners.size > 0) return;
    clearInterval(timer);
    closeSync(fd);
    inotify = undefined;
  };
}

/** Reports the opens so far at once, so that none is handled after the bytes that followed it. */
export function reportOpens(): void {
  if (!inotify) return;
  let length: number;
  do {
    length = libc().read(inotify.fd, events, events.length);
    for (let at = 0; at < length; at += EVENT_BYTES) {
      if (events.readUInt32LE(at + 4) & IN_OPEN) listeners.get(events.readInt32LE(at))?.();
    }
  } while (length === events.length);
}
