import { stringify } from 'yaml';
import { linkOfPort } from '../../core/links/link.js';

export function stationOfPorts(station: string, ports: readonly string[]): object {
  return { station, slots: ports.map((port, i) => ({ name: String(i + 1), link: linkOfPort(port), entry: 'manual' })) };
}

export function stationFileText(station: string, ports: readonly string[]): string {
  return `# Rename and reorder the slots to match the fixture.\n${stringify(stationOfPorts(station, ports))}`;
}
