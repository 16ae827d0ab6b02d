import { constants, existsSync } from 'node:fs';
import { access, readdir, stat, statfs } from 'node:fs/promises';
import path from 'node:path';
import { findingsOf, type Finding } from './finding.js';

const GIB = 2 ** 30;
/** PostgreSQL's write-ahead log alone can grow to 1 GiB. */
const LOW_BYTES = 2 * GIB;
const FULL_BYTES = GIB / 4;

const disk = findingsOf('disk');

export function judgeSpace(folder: string, freeBytes: number): Finding {
  const message = `${folder} has ${(freeBytes / GIB).toFixed(1)} GiB free.`;
  if (freeBytes >= LOW_BYTES) return disk.ok(message);
  return disk[freeBytes < FULL_BYTES ? 'failed' : 'warning'](message, 'Free some space, or move the data folder.');
}

export async function checkDisk(dataDir: string): Promise<Finding[]> {
  // The daemon makes the data folder, so before its first start the nearest folder above it is what counts.
  let folder = dataDir;
  while (!existsSync(folder)) folder = path.dirname(folder);
  const isUsable = await access(folder, constants.W_OK | constants.X_OK).then(
    async () => (await stat(folder)).isDirectory(),
    () => false,
  );
  if (!isUsable)
    return [
      disk.failed(
        `This user cannot keep files in ${folder}.`,
        "Run this as the daemon's user, give the folder to that user, or choose another --data-dir.",
      ),
    ];
  const { bavail, bsize } = await statfs(folder);
  const findings = [judgeSpace(folder, bavail * bsize)];
  const spool = path.join(dataDir, 'spool');
  const waiting = (await readdir(spool).catch(() => [])).filter((name) => name.endsWith('.json')).length;
  if (waiting > 0)
    findings.push(
      disk.warning(
        `Results wait for the database in ${spool} (${waiting}).`,
        'Start the station with this data folder while its database is up. Never delete them.',
      ),
    );
  return findings;
}
