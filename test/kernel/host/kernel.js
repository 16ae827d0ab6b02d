import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, SYSTEM_PATH } from '../shared.js';

const CACHE = join(ROOT, 'node_modules/.cache/gangflash-kernel');

/** An ordinary user's PATH lacks the module tools. */
export function system(command, args, options = {}) {
  const env = { ...process.env, LC_ALL: 'C', PATH: `${process.env.PATH}:${SYSTEM_PATH}` };
  return execFileSync(command, args, { encoding: 'utf8', stdio: 'pipe', env, ...options });
}

function currentPackage() {
  const name = /Depends: (linux-image-\S+)/.exec(system('apt-cache', ['depends', 'linux-image-amd64']))?.[1];
  if (!name) throw new Error('apt knows no linux-image-amd64. The rig needs Debian, after `apt-get update`.');
  return name;
}

/** Unpacked beside its place and then moved there, so that an interrupted or concurrent run leaves no half. */
function unpack(name, version, root) {
  console.error(`Downloading ${name}…`);
  mkdirSync(CACHE, { recursive: true });
  const work = mkdtempSync(join(CACHE, 'unpacking-'));
  try {
    system('apt-get', ['download', name], { cwd: work });
    const tree = join(work, 'tree');
    system('dpkg-deb', ['-x', join(work, readdirSync(work)[0]), tree]);
    if (!existsSync(join(tree, 'lib'))) symlinkSync('usr/lib', join(tree, 'lib'));
    system('depmod', ['-b', tree, version]);
    if (!existsSync(root)) renameSync(tree, root);
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}

/** Debian's current kernel, which is never installed. `root` is what `modprobe -d` takes. */
export function cachedKernel() {
  const name = currentPackage();
  const version = name.replace('linux-image-', '');
  const root = join(CACHE, version);
  if (!existsSync(root)) unpack(name, version, root);
  return { version, root, image: join(root, `boot/vmlinuz-${version}`) };
}
