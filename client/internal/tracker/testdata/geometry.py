#!/usr/bin/env python3
"""Writes geometry.json: python3 geometry.py > geometry.json

The values come from Vincenty's iterative formulae for geodesics on WGS 84,
which share nothing with the vector arithmetic that they check. A point is in a
polygon if the bearings from it to the corners wind once round the compass.
"""
import json
import random
from math import atan, atan2, cos, degrees, floor, hypot, radians, sin, tan

A, F = 6378137.0, 1 / 298.257223563
B = A * (1 - F)


def wrap(angle):
    return (angle + 180) % 360 - 180


def series(cos2_alpha, sigma, cos_2sm):
    """Returns the length factor, the arc correction and the longitude term."""
    u2 = cos2_alpha * (A * A - B * B) / (B * B)
    a = 1 + u2 / 16384 * (4096 + u2 * (-768 + u2 * (320 - 175 * u2)))
    b = u2 / 1024 * (256 + u2 * (-128 + u2 * (74 - 47 * u2)))
    s, c, m = sin(sigma), cos(sigma), cos_2sm
    delta = b * s * (m + b / 4 * (c * (2 * m * m - 1) - b / 6 * m * (4 * s * s - 3) * (4 * m * m - 3)))
    k = F / 16 * cos2_alpha * (4 + F * (4 - 3 * cos2_alpha))
    return a, delta, (1 - k) * F * (sigma + k * s * (m + k * c * (2 * m * m - 1)))


def inverse(p, q):
    """Returns the metres and the initial bearing from p to q."""
    u, v = (atan((1 - F) * tan(radians(x[0]))) for x in (p, q))
    lam = span = radians(wrap(q[1] - p[1]))
    for _ in range(50):
        east, north = cos(v) * sin(lam), cos(u) * sin(v) - sin(u) * cos(v) * cos(lam)
        sigma = atan2(hypot(east, north), sin(u) * sin(v) + cos(u) * cos(v) * cos(lam))
        sin_alpha = cos(u) * east / sin(sigma)
        cos2 = 1 - sin_alpha**2
        a, delta, term = series(cos2, sigma, cos(sigma) - 2 * sin(u) * sin(v) / cos2 if cos2 else 0)
        lam = span + sin_alpha * term
    return B * a * (sigma - delta), degrees(atan2(east, north))


def direct(p, bearing, metres):
    """Returns where the geodesic from p ends."""
    u, z = atan((1 - F) * tan(radians(p[0]))), radians(bearing)
    start, sin_alpha, sigma = atan2(tan(u), cos(z)), cos(u) * sin(z), metres / B
    for _ in range(50):
        a, delta, term = series(1 - sin_alpha**2, sigma, cos(2 * start + sigma))
        sigma = metres / (B * a) + delta
    s, c = sin(sigma), cos(sigma)
    lat = atan2(sin(u) * c + cos(u) * s * cos(z), (1 - F) * hypot(sin_alpha, sin(u) * s - cos(u) * c * cos(z)))
    lon = atan2(s * sin(z), cos(u) * c - sin(u) * s * cos(z)) - sin_alpha * term
    return round(degrees(lat), 8), round(wrap(p[1] + degrees(lon)), 8)


def coded(p):
    """Returns the TS 23.032 codes of p, and the middle of what they stand for."""
    lat, lon = floor(2**23 * abs(p[0]) / 90), floor(2**24 * p[1] / 360)
    middle = (lat + 0.5) * 90 / 2**23 * (-1 if p[0] < 0 else 1), (lon + 0.5) * 360 / 2**24
    return {"lat": lat + 2**23 * (p[0] < 0), "lon": lon % 2**24}, middle


def case(name, area, points):
    return {"name": name, "area": area,
            "inside": [p for p, inside in points if inside],
            "outside": [p for p, inside in points if not inside]}


def polygon(name, *corners):
    codes, corners = zip(*map(coded, corners))
    points = []
    for p, q in zip(corners, corners[1:] + corners[:1]):
        metres, bearing = inverse(p, q)
        halfway = direct(p, bearing, metres / 2)
        along = inverse(halfway, q)[1]
        points += [direct(halfway, along + turn, 2) for turn in (90, -90)]  # 2 m from the edge
        points.append(direct(p, random.uniform(0, 360), random.uniform(0, metres)))

    def holds(point):
        bearings = [inverse(point, corner)[1] for corner in corners]
        return abs(sum(wrap(b - a) for a, b in zip(bearings, bearings[1:] + bearings[:1]))) > 180

    return case(name, {"polygon": codes}, [(p, holds(p)) for p in points])


def arc(name, centre, radius, offset, included):
    code, centre = coded(centre)
    metres, start, span = 5 * radius, 2 * offset, 2 * (included + 1)
    ways = [(start + span * part, metres + miss) for part in (0.1, 0.5, 0.9) for miss in (-1, 1)]
    ways += [(side + miss, metres / 2) for side in (start, start + span) for miss in (-0.01, 0.01)]
    points = [(direct(centre, b, m), m < metres and (b - start) % 360 < span) for b, m in ways]
    return case(name, {"arc": {"center": code, "radius": radius, "offset": offset, "included": included}}, points)


random.seed(1)
areas = [
    polygon("north-east", (48.90, 2.25), (48.90, 2.42), (48.81, 2.42), (48.81, 2.25)),
    polygon("south-west, anticlockwise", (-34.5, -58.5), (-34.7, -58.55), (-34.62, -58.3)),
    polygon("equator and prime meridian", (0.3, -0.4), (0.2, 0.5), (-0.4, 0.3), (-0.1, -0.2)),
    polygon("180th meridian, south", (-16.5, 179.6), (-16.4, -179.7), (-17.1, -179.8), (-17.0, 179.7)),
    polygon("180th meridian, north", (71.5, 179.0), (70.9, 179.5), (71.2, -178.5)),
    polygon("horseshoe", (60, 10), (60, 10.3), (59.9, 10.3), (59.9, 10.28), (59.99, 10.28),
            (59.99, 10.02), (59.9, 10.02), (59.9, 10)),
    polygon("round the south pole", (-89.5, 0), (-89.4, 120), (-89.6, -120)),
    polygon("a building", (35.6810, 139.7670), (35.6813, 139.7670), (35.6813, 139.7674), (35.6810, 139.7674)),
    polygon("star of 15 corners", *(direct((-33.9, 151.2), 24 * i, (9000, 3000, 5000)[i % 3]) for i in range(15))),
    arc("circle", (51.5, -0.12), 200, 0, 179),
    arc("sector across north", (-33.9, 18.4), 1000, 165, 29),
    arc("sector across the 180th meridian", (-16.8, 179.98), 4000, 20, 49),
    arc("reflex sector", (64.1, -21.9), 10000, 45, 134),
    arc("narrowest sector", (1.3, 103.8), 600, 179, 0),
    arc("over the north pole", (89.9, 40), 8000, 170, 19),
    arc("300 km", (45, -100), 60000, 10, 59),
]
distances = []
for metres in (3, 100, 5000, 300000):
    for p in ((0, 179.99999), (-45, -70), (78, 15)):
        distances.append({"from": p, "to": direct(p, random.uniform(0, 180), metres), "metres": metres})

print('{"areas": [\n' + ",\n".join(map(json.dumps, areas)))
print('], "distances": [\n' + ",\n".join(map(json.dumps, distances)) + "\n]}")
