import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

function procFile(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

export const isAlive = (pid) => /\) [^ZX] /.test(procFile(pid, 'stat'));

export const childrenOf = (pid) =>
  procFile(pid, `task/${pid}/children`).split(' ').filter(Boolean).map(Number).filter(isAlive);

export const workersOf = (pid) => childrenOf(pid).filter((child) => procFile(child, 'cmdline').includes('child.js'));

export const openFilesOf = (pid) => readdirSync(`/proc/${pid}/fd`).length;

export function signal(pids, name) {
  for (const pid of pids) {
    try {
      process.kill(pid, name);
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }
}

/** Resolves with the first truthy answer, or with nothing once the time is up. A throw counts as a no. */
export async function until(ask, patienceMs, everyMs = 50) {
  for (const deadline = Date.now() + patienceMs; ; await sleep(everyMs)) {
    const isLast = Date.now() > deadline;
    const answer = await Promise.resolve()
      .then(ask)
      .catch(() => undefined);
    if (answer || isLast) return answer || undefined;
  }
}
