import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The guest sees the host's files under the same paths. */
export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = join(ROOT, 'dist/cli/main.js');

/** Set the guest's own lines apart from whatever else reaches its console. */
export const MARK = { report: '@@report ', result: '@@result ' };

export const SYSTEM_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
