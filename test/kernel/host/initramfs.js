import { copyFileSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { ROOT, SYSTEM_PATH } from '../shared.js';
import { system } from './kernel.js';

const BUSYBOX = '/bin/busybox';
const ROOT_MODULES = ['virtio_pci', '9pnet_virtio', '9p'];

const quoted = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

/** In the order in which they load. */
function moduleFiles({ root, version }) {
  const plan = system('modprobe', ['-d', root, '-S', version, '--show-depends', '-a', ...ROOT_MODULES]);
  return [...new Set([...plan.matchAll(/^insmod (.+?\.ko\S*)/gm)].map(([, file]) => file))];
}

function initScript(kernel, modules, filter) {
  const node = process.execPath;
  const main = [node, join(ROOT, 'test/kernel/guest/main.js'), kernel.root, filter].map(quoted).join(' ');
  const wouldHideFiles = [ROOT, node].some((path) => path.startsWith('/tmp/'));
  return `#!/busybox sh
set -e
${modules.map((name) => `/busybox insmod /${name}`).join('\n')}
/busybox mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
/busybox mount -t proc proc /host/proc
/busybox mount -t sysfs sys /host/sys
/busybox mount -t devtmpfs dev /host/dev
/busybox mount -t tmpfs run /host/run
/busybox mkdir -p /host/dev/pts /host/dev/shm /host/run/tmp
/busybox mount -t devpts devpts /host/dev/pts
/busybox mount -t tmpfs shm /host/dev/shm
${wouldHideFiles ? '' : '/busybox mount -t tmpfs tmp /host/tmp'}
/busybox ip link set lo up
export PATH=${quoted(`${dirname(node)}:${SYSTEM_PATH}`)} HOME=/run/tmp TMPDIR=/run/tmp NO_COLOR=1
exec /busybox switch_root /host /bin/sh -c ${quoted(`cd ${quoted(ROOT)} && ${main}; ${BUSYBOX} poweroff -f`)}
`;
}

/** Just enough to mount the host's root read-only and start the cases from it. Returns the archive's path. */
export function buildInitramfs(folder, kernel, filter) {
  const tree = join(folder, 'tree');
  mkdirSync(join(tree, 'host'), { recursive: true });
  const modules = moduleFiles(kernel);
  for (const file of [BUSYBOX, ...modules]) copyFileSync(file, join(tree, basename(file)));
  const names = modules.map((file) => basename(file));
  writeFileSync(join(tree, 'init'), initScript(kernel, names, filter), { mode: 0o755 });
  const archive = join(folder, 'initramfs.cpio');
  system('cpio', ['-o', '-H', 'newc', '-O', archive], { cwd: tree, input: readdirSync(tree).join('\n') });
  return archive;
}
