import { createHash } from 'node:crypto';

export const noise = (length, seed) => createHash('shake256', { outputLength: length }).update(seed).digest();

/** A stream of choices that depends on its name alone, so that one board's luck does not shift another's. */
export class Random {
  drawn = 0;

  constructor(...name) {
    this.name = name.join('/');
  }

  /** From 0 up to but not including `limit`. */
  below(limit) {
    return noise(6, `${this.name}/${this.drawn++}`).readUIntBE(0, 6) % limit;
  }

  between(least, most) {
    return least + this.below(most - least + 1);
  }

  chance(share) {
    return this.below(1e6) < share * 1e6;
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  shuffled(items) {
    const left = [...items];
    return items.map(() => left.splice(this.below(left.length), 1)[0]);
  }
}
