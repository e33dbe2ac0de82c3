// @ts-check
// Numbers, sizes and times as people read them.

/** @import { Amount } from './types.js' */

/** @param {number} n */
export function number(n) {
  return n.toLocaleString('en-US', { maximumFractionDigits: n < 10 ? 1 : 0 });
}

/**
 * @param {number} n
 * @param {string} noun
 */
export function count(n, noun) {
  return `${number(n)} ${noun}${n === 1 ? '' : 's'}`;
}

/** @param {number} n */
export function copies(n) {
  return `${number(n)} ${n === 1 ? 'copy' : 'copies'}`;
}

/** @param {string} word */
export function capital(word) {
  return word.charAt(0).toUpperCase() + word.slice(1);
}

/** @param {number} bytes */
export function size(bytes) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${number(bytes / 1024 ** power)} ${units[power]}`;
}

/** @param {number} bytesPerSecond */
export function rate(bytesPerSecond) {
  return `${size(bytesPerSecond)}/s`;
}

/** @param {Amount} versions */
export function amount(versions) {
  return `${count(versions.count, 'version')} (${size(versions.bytes)})`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 10) return `${number(Math.max(seconds, 0))} s`;
  const whole = Math.round(seconds);
  /** @type {(large: number, unit: string, small: number, part: string) => string} */
  const both = (large, unit, small, part) => {
    const rest = Math.floor((whole % large) / small);
    return `${Math.floor(whole / large)} ${unit}${rest ? ` ${rest} ${part}` : ''}`;
  };
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return both(60, 'min', 1, 's');
  return whole < 86400 ? both(3600, 'h', 60, 'min') : both(86400, 'd', 3600, 'h');
}

/**
 * The time of day in the browser's zone.
 * @param {string | number | Date} time
 */
export function clock(time) {
  return new Date(time).toTimeString().slice(0, 8);
}

/**
 * The time of day, with the date unless that is today's.
 * @param {string | Date} time
 */
export function moment(time) {
  const date = new Date(time);
  if (date.toDateString() === new Date().toDateString()) return clock(date);
  return `${date.toLocaleDateString('en-GB', { day: 'numeric', month: 'short', year: 'numeric' })}, ${clock(date)}`;
}
