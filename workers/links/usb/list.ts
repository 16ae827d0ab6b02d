import { readdir, readFile } from 'node:fs/promises';

export interface DfuPortInfo {
  path: string;
  id: string;
  product: string | null;
}

/** The ports that have a device in DFU mode, from Linux's own list. Nothing is opened, so no job is disturbed. */
export async function listDfuPorts(devices = '/sys/bus/usb/devices'): Promise<DfuPortInfo[]> {
  const attribute = (entry: string, name: string): Promise<string | null> =>
    readFile(`${devices}/${entry}/${name}`, 'utf8').then(
      (text) => text.trim(),
      () => null,
    );
  const ports: DfuPortInfo[] = [];
  for (const entry of await readdir(devices).catch(() => [])) {
    const kind = await Promise.all(
      ['bInterfaceClass', 'bInterfaceSubClass', 'bInterfaceProtocol'].map((name) => attribute(entry, name)),
    );
    if (kind.join() !== 'fe,01,02') continue;
    const path = entry.split(':')[0]!;
    ports.push({
      path,
      id: `${await attribute(path, 'idVendor')}:${await attribute(path, 'idProduct')}`,
      product: await attribute(path, 'product'),
    });
  }
  return ports.sort((a, b) => a.path.localeCompare(b.path, 'en', { numeric: true }));
}
