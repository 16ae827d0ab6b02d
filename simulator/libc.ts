import { createRequire } from 'node:module';
import type Koffi from 'koffi';

interface Libc {
  unlockpt(fd: number): number;
  ptsname(fd: number): string | null;
  ioctl(fd: number, request: number, argument: Buffer): number;
  tcgetattr(fd: number, termios: Buffer): number;
  cfmakeraw(termios: Buffer): void;
  tcsetattr(fd: number, when: number, termios: Buffer): number;
  read(fd: number, into: Buffer, length: number): number;
  inotifyInit(flags: number): number;
  inotifyAddWatch(fd: number, path: string, mask: number): number;
  inotifyRemoveWatch(fd: number, watch: number): number;
  /** Passes on a call's result, or throws if it is the failure value. */
  check(result: number, doing: string): number;
}

let loaded: Libc | undefined;

/** Loaded on first use, so that importing the simulator needs no native code. */
export function libc(): Libc {
  return (loaded ??= load());
}

function load(): Libc {
  if (process.platform !== 'linux') throw new Error('Simulated ports need Linux.');
  const koffi = createRequire(import.meta.url)('koffi') as typeof Koffi;
  const library = koffi.load(null);
  return {
    unlockpt: library.func('int unlockpt(int)'),
    ptsname: library.func('const char *ptsname(int)'),
    ioctl: library.func('int ioctl(int, unsigned long, void *)'),
    tcgetattr: library.func('int tcgetattr(int, void *)'),
    cfmakeraw: library.func('void cfmakeraw(void *)'),
    tcsetattr: library.func('int tcsetattr(int, int, void *)'),
    read: library.func('long read(int, void *, size_t)'),
    inotifyInit: library.func('int inotify_init1(int)'),
    inotifyAddWatch: library.func('int inotify_add_watch(int, const char *, uint32_t)'),
    inotifyRemoveWatch: library.func('int inotify_rm_watch(int, int)'),
    check(result, doing) {
      if (result < 0) throw new Error(`Could not ${doing} (errno ${koffi.errno()}).`);
      return result;
    },
  };
}
