import { readdir, realpath } from 'node:fs/promises';
import { autoDetect } from '@serialport/bindings-cpp';

export interface SerialPortInfo {
  /** Stays the same for as long as the adapter stays in its USB socket, where the system offers such a name. */
  path: string;
  device: string;
  adapter: string | null;
}

async function linksIn(folder: string): Promise<{ link: string; name: string; device: string }[]> {
  const names = await readdir(folder).catch(() => []);
  const links = await Promise.all(
    names.map(async (name) => ({
      link: `${folder}/${name}`,
      name,
      device: await realpath(`${folder}/${name}`).catch(() => ''),
    })),
  );
  return links.filter(({ device }) => device !== '');
}

/** Reads udev's links itself: the binding runs `udevadm`, which containers lack. */
export async function listLinuxPorts(dev = '/dev'): Promise<SerialPortInfo[]> {
  const [byPath, byId, names] = await Promise.all([
    linksIn(`${dev}/serial/by-path`),
    linksIn(`${dev}/serial/by-id`),
    readdir(dev),
  ]);
  const plugged = names.filter((name) => /^tty(USB|ACM|AMA|CH\d+USB)\d+$/.test(name)).map((name) => `${dev}/${name}`);
  return [...new Set([...byPath.map(({ device }) => device), ...plugged])]
    .map((device) => ({
      path: byPath.find((link) => link.device === device)?.link ?? device,
      device,
      adapter: byId.find((link) => link.device === device)?.name ?? null,
    }))
    .sort((a, b) => a.path.localeCompare(b.path, 'en', { numeric: true }));
}

export async function listSerialPorts(): Promise<SerialPortInfo[]> {
  if (process.platform === 'linux') return listLinuxPorts();
  return (await autoDetect().list()).map(({ path, manufacturer }) => ({
    path,
    device: path,
    adapter: manufacturer ?? null,
  }));
}
