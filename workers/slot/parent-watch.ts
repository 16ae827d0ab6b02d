import { loadLibc } from '../links/libc.js';

const PR_SET_PDEATHSIG = 1;
const SIGKILL = 9;

/** An orphan would hold its ports against the next daemon. */
export async function dieWithParent(): Promise<void> {
  process.on('disconnect', () => process.exit(1));
  // The parent may have gone while this process was loading.
  if (!process.connected) process.exit(1);
  // Linux can also end a process that is frozen or stuck, and hears no event.
  if (process.platform === 'linux')
    await loadLibc()
      .then(({ call }) => call('prctl', PR_SET_PDEATHSIG, SIGKILL))
      .catch(() => undefined);
}
