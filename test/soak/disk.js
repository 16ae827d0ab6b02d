import { execFileSync, spawnSync } from 'node:child_process';
import { appendFileSync, mkdirSync, rmSync, statfsSync } from 'node:fs';
import path from 'node:path';

const TOP_UP_MS = 50;

/** A file system of its own, which a ballast file really fills. */
function tmpfs(folder) {
  const ballast = path.join(folder, 'ballast');
  let topUp;
  return {
    method: 'tmpfs',
    fill() {
      const { bavail, bsize } = statfsSync(folder);
      spawnSync('fallocate', ['--length', String(Math.max(bsize, (bavail - 256) * bsize)), ballast]);
      const takeTheRest = () => {
        try {
          for (;;) appendFileSync(ballast, Buffer.alloc(1024 * 1024));
        } catch (error) {
          if (error.code !== 'ENOSPC') throw error;
        }
      };
      takeTheRest();
      topUp = setInterval(takeTheRest, TOP_UP_MS);
    },
    free() {
      clearInterval(topUp);
      rmSync(ballast, { force: true });
    },
    close() {
      clearInterval(topUp);
      spawnSync('umount', ['--lazy', folder]);
    },
  };
}

/** With no right to mount, the processes that write there get a file size limit of nothing, so every write fails. */
function sizeLimit(writers) {
  const limit = (bytes) => {
    // Twice, for a process that was born of one not yet reached.
    for (let round = 0; round < 2; round++)
      for (const pid of writers()) spawnSync('prlimit', ['--pid', String(pid), `--fsize=${bytes}:`]);
  };
  execFileSync('prlimit', ['--version']);
  return { method: 'size-limit', fill: () => limit(0), free: () => limit('unlimited'), close() {} };
}

/** The disk under the product's data folders and logs. `writers` gives the processes that use it. */
export function openDisk(folder, megabytes, writers, method) {
  mkdirSync(folder);
  const options = `size=${megabytes}m,mode=755`;
  const mounts = () => spawnSync('mount', ['-t', 'tmpfs', '-o', options, 'gangflash-soak', folder]).status === 0;
  return method !== 'size-limit' && mounts() ? tmpfs(folder) : sizeLimit(writers);
}
