// The short-range PBE and LDA functionals, with their first and second derivatives, a thread to each point.
//
//   short-range PBE:   Goll, Werner and Stoll, Phys. Chem. Chem. Phys. 7, 3917 (2005)
//   short-range LDA:   Paziani, Moroni, Gori-Giorgi and Bachelet, Phys. Rev. B 73, 155111 (2006)
//   the electron gas:  Perdew and Wang, Phys. Rev. B 45, 13244 (1992)
//
// The constants are those of libxc. Only the energy is written out: its derivatives are carried along by Jet.
//
//   rho[spin][4][point]   the density and its gradient        energy[point]   per electron
//   first[spin][4][point]                                     second[spin][4][spin][4][point]
//
// Launch with blocks of THREADS threads.

#define THREADS 128
#define PI 3.14159265358979323846
#define LN2 0.69314718055994530942
#define EMPTY 1e-14     // a thinner density has no energy
#define MINORITY 1e-13  // the least part of the density that a spin keeps, so that its powers have derivatives

// A value with three of its derivatives. The variables are two densities and a squared gradient.
//   ORDER 1: the first derivatives by the three variables
//   ORDER 2: the first derivatives by two chosen ones, x and y, and the second derivative by x and y
// A jet that held all second derivatives at once would not fit a thread's registers.
template <int ORDER>
struct Jet {
    double value, slope[3];
};
#define JET template <int ORDER> __device__ Jet<ORDER>
#define EACH(k) for (int k = 0; k < 3; ++k)
// For a loop around the functional, which the compiler would otherwise copy for each turn.
#define EACH_IN_TURN(k) _Pragma("unroll 1") EACH(k)

// The variable numbered `which`. At order 2, x and y are the numbers of the chosen two.
JET variable(double value, int which, int x, int y) {
    if (ORDER == 1) return {value, {double(which == 0), double(which == 1), double(which == 2)}};
    return {value, {double(which == x), double(which == y), 0}};
}

// f(x), from f and its two derivatives at x's value.
JET chain(const Jet<ORDER>& x, double f, double df, double ddf) {
    Jet<ORDER> y = {f};
    EACH(k) y.slope[k] = df * x.slope[k];
    if (ORDER > 1) y.slope[2] += ddf * x.slope[0] * x.slope[1];
    return y;
}

JET operator+(Jet<ORDER> a, const Jet<ORDER>& b) {
    a.value += b.value;
    EACH(k) a.slope[k] += b.slope[k];
    return a;
}

JET operator*(const Jet<ORDER>& a, const Jet<ORDER>& b) {
    Jet<ORDER> y = {a.value * b.value};
    EACH(k) y.slope[k] = a.value * b.slope[k] + b.value * a.slope[k];
    if (ORDER > 1) y.slope[2] += a.slope[0] * b.slope[1] + b.slope[0] * a.slope[1];
    return y;
}

JET operator*(double c, const Jet<ORDER>& x) { return chain(x, c * x.value, c, 0); }
JET operator+(double c, const Jet<ORDER>& x) { return chain(x, c + x.value, 1, 0); }
JET operator-(double c, const Jet<ORDER>& x) { return chain(x, c - x.value, -1, 0); }
JET operator-(const Jet<ORDER>& a, const Jet<ORDER>& b) { return a + -1.0 * b; }
JET operator/(double c, const Jet<ORDER>& x) {
    const double r = 1 / x.value;
    return chain(x, c * r, -c * r * r, 2 * c * r * r * r);
}
JET operator/(const Jet<ORDER>& a, const Jet<ORDER>& b) { return a * (1.0 / b); }
JET power(const Jet<ORDER>& x, double n) {
    const double f = pow(x.value, n), r = 1 / x.value;
    return chain(x, f, n * f * r, n * (n - 1) * f * r * r);
}
JET exponential(const Jet<ORDER>& x) {
    const double f = exp(x.value);
    return chain(x, f, f, f);
}
JET exponential_less_one(const Jet<ORDER>& x) { return chain(x, expm1(x.value), exp(x.value), exp(x.value)); }
JET log_one_plus(const Jet<ORDER>& x) {
    const double r = 1 / (1 + x.value);
    return chain(x, log1p(x.value), r, -r * r);
}
JET error_function(const Jet<ORDER>& x) {
    const double df = 2 / sqrt(PI) * exp(-x.value * x.value);
    return chain(x, erf(x.value), df, -2 * x.value * df);
}

// The part of the gas's exchange that is of short range, at a = mu / (2 k_F).
JET attenuation(const Jet<ORDER>& a) {
    const Jet<ORDER> y = 0.25 / (a * a);
    if (a.value < 0.5) {
        const Jet<ORDER> cube = a * a * a;
        return 1 - 8.0 / 3 * a * (sqrt(PI) * error_function(0.5 / a) + (2 * a - 4 * cube) * exponential(-1 * y) - 3 * a + 4 * cube);
    }
    // For large mu the terms above cancel. This is their series, -2 sum_k (-y)^k / ((2k + 1) (k + 2)!).
    Jet<ORDER> sum = {}, term = {-1};
    for (int k = 1; k <= 18; ++k) {
        term = -1.0 / (k + 2) * term * y;
        sum = sum + 1.0 / (2 * k + 1) * term;
    }
    return sum;
}

// The coefficient of s^2 in the exchange enhancement: that of the gradient expansion, scaled to PBE's and damped.
JET gradient_coefficient(const Jet<ORDER>& a) {
    const Jet<ORDER> a2 = a * a, a4 = a2 * a2, decay = exponential(-0.25 / a2);
    const Jet<ORDER> c1 = 1 + 22 * a2 + 144 * a4, c2 = 144 * a4 - 14 * a2, c3 = 864 * a4 * (1 - 2 * a2);
    const Jet<ORDER> c4 = a2 * (-3 + -24 * a2 + 32 * a4 + 8 * sqrt(PI) * a * error_function(0.5 / a));
    return 0.2195149727645171 * 81 / 7 * (c2 - c1 * decay) / (54 * c4 + c3 * decay) * exponential(-19 * a2);
}

// The exchange energy per volume of an unpolarised density n with the squared gradient sigma.
JET exchange(const Jet<ORDER>& n, const Jet<ORDER>& sigma, double mu, bool local) {
    const double kappa = 0.804, undamped = 3;  // beyond this a, the damping has left 1e-74 of the coefficient
    const Jet<ORDER> fermi = power(3 * PI * PI * n, 1.0 / 3), a = 0.5 * mu / fermi;
    const Jet<ORDER> gas = -0.75 / PI * n * fermi * attenuation(a);
    if (local || a.value > undamped) return gas;
    const Jet<ORDER> x = gradient_coefficient(a) * sigma / (4 * fermi * fermi * n * n);
    return gas * (1 + kappa * x / (kappa + x));
}

JET gas_fit(const Jet<ORDER>& rs, double a, double alpha, double b1, double b2, double b3, double b4) {
    const Jet<ORDER> root = power(rs, 0.5);
    return -2 * a * (1 + alpha * rs) * log_one_plus(0.5 / a / (root * (b1 + root * (b2 + root * (b3 + b4 * root)))));
}

// The gas's correlation energy per electron. `up` and `down` are 1 + zeta and 1 - zeta.
JET gas_correlation(const Jet<ORDER>& rs, const Jet<ORDER>& up, const Jet<ORDER>& down) {
    const Jet<ORDER> unpolarised = gas_fit(rs, 0.031091, 0.21370, 7.5957, 3.5876, 1.6382, 0.49294);
    const Jet<ORDER> polarised = gas_fit(rs, 0.015545, 0.20548, 14.1189, 6.1977, 3.3662, 0.62517);
    const Jet<ORDER> stiffness = -1 / 1.709921 * gas_fit(rs, 0.016887, 0.11125, 10.357, 3.6231, 0.88026, 0.49671);
    const Jet<ORDER> f = 1 / (2 * cbrt(2.0) - 2) * (-2 + power(up, 4.0 / 3) + power(down, 4.0 / 3));
    const Jet<ORDER> zeta2 = 0.25 * (up - down) * (up - down), zeta4 = zeta2 * zeta2;
    return unpolarised + f * (stiffness * (1 - zeta4) + (polarised - unpolarised) * zeta4);
}

// What one spin, with `share` = 1 +- zeta, adds to the curvature of the pair distribution at contact.
JET same_spin_curvature(const Jet<ORDER>& rs, const Jet<ORDER>& share, double alpha) {
    const Jet<ORDER> r = rs * power(2 / share, 1.0 / 3);
    const Jet<ORDER> fit = (1 - 0.02267 * r) / (r * r * (1 + r * (0.4319 + 0.04 * r)));
    return cbrt(32.0) / (20 * alpha * alpha) * share * share * fit;
}

// Its short-range part. The terms of the long-range fit that cancel the whole at large mu are cancelled here.
JET short_range_gas(const Jet<ORDER>& rs, const Jet<ORDER>& up, const Jet<ORDER>& down, const Jet<ORDER>& whole,
                    const Jet<ORDER>& phi, double mu) {
    const double alpha = cbrt(4 / (9 * PI)), qa = 5.84605, qc = 3.91744, qd = 3.44851;
    const Jet<ORDER> x = mu * power(rs, 0.5) / phi, mixed = up * down, per_volume = 1 / (rs * rs * rs);
    const Jet<ORDER> excess = x * x * (3 * PI * alpha / (4 - 4 * LN2) + qc * x);
    const Jet<ORDER> q = (2 * LN2 - 2) / (PI * PI) * log_one_plus(excess / (1 + x * (qa + qd * x)));
    const Jet<ORDER> contact =
        0.5 * (1 + rs * (0.0207 + rs * (0.08193 + rs * (-0.01277 + 0.001859 * rs)))) * exponential(-0.7524 * rs);
    const Jet<ORDER> same = same_spin_curvature(rs, up, alpha) + same_spin_curvature(rs, down, alpha);
    const Jet<ORDER> free_gas = 0.1 / (alpha * alpha) * (power(up, 8.0 / 3) + power(down, 8.0 / 3)) / (rs * rs);
    const Jet<ORDER> d2 = (0.676 - 0.388 / rs) * exponential(-0.547 * rs);
    const Jet<ORDER> d3 = (1 - 4.95 / rs) / rs * exponential(-0.31 * rs);
    // The coefficients of mu^-2 to mu^-5 at large mu.
    const Jet<ORDER> c2 = -3.0 / 8 * mixed * (-0.5 + contact) * per_volume;
    const Jet<ORDER> c3 = -1 / sqrt(2 * PI) * mixed * contact * per_volume;
    const Jet<ORDER> c4 = -9.0 / 64 * (same + mixed * d2 - free_gas) * per_volume;
    const Jet<ORDER> c5 = -9 / (40 * sqrt(2 * PI)) * (same + mixed * d3) * per_volume;
    const Jet<ORDER> b2 = 0.784949 * 0.784949 * rs * rs, range2 = mu * mu * b2, lower = (1 + range2) * (1 + range2);
    const Jet<ORDER> tail = mu * mu * mu * b2 * b2 * b2 * ((4 + range2) * (c3 + mu * c2) + b2 * (c5 + mu * c4));
    return (whole * (1 + 4 * range2) - phi * phi * phi * q - tail) / lower / lower;
}

// The correlation energy per volume of two spin densities, whose sum has the squared gradient sigma.
JET correlation(const Jet<ORDER>& first, const Jet<ORDER>& second, const Jet<ORDER>& sigma, double mu, bool local) {
    const double gamma = (1 - LN2) / (PI * PI);
    const Jet<ORDER> n = first + second, up = 2 * first / n, down = 2 * second / n;
    const Jet<ORDER> rs = power(0.75 / PI / n, 1.0 / 3), phi = 0.5 * (power(up, 2.0 / 3) + power(down, 2.0 / 3));
    const Jet<ORDER> whole = gas_correlation(rs, up, down), gas = short_range_gas(rs, up, down, whole, phi, mu);
    if (local || !(gas.value < 0)) return n * gas;
    const Jet<ORDER> scale = gamma * phi * phi * phi, beta = 0.06672455060314922 / gamma * power(gas / whole, 2.78);
    const Jet<ORDER> t2 = PI / 16 * sigma / (phi * phi * power(3 * PI * PI * n, 1.0 / 3) * n * n);
    const Jet<ORDER> at2 = beta * t2 / exponential_less_one(-1 * gas / scale);
    return n * (gas + scale * log_one_plus(beta * t2 / (1 + at2 * at2 / (1 + at2))));
}

// The densities and gradients of one point.
struct Point {
    int spins;
    double total, densities[2];
    double gradients[3][3], squares[3];  // of each spin, and last of both
};

__device__ Point read_point(const double* rho, long long points, int spins) {
    Point point = {spins};
    for (int spin = 0; spin < spins; ++spin) {
        point.total += point.densities[spin] = rho[4 * spin * points];
        EACH(x) point.gradients[2][x] += point.gradients[spin][x] = rho[(4 * spin + x + 1) * points];
    }
    EACH(k) EACH(x) point.squares[k] += point.gradients[k][x] * point.gradients[k][x];
    return point;
}

// The energy has three terms: the exchange of each spin, and last the correlation. Term t depends on the density of
// each spin that it involves (variables 0 and 1) and on squares[t] (variable 2).
#define CORRELATION 2

__device__ bool involves(const Point& point, int term, int spin) {
    return spin < point.spins && (term == CORRELATION || term == spin);
}

JET term_energy(const Point& point, int term, double mu, bool local, int x, int y) {
    const double share = point.spins == 1 ? 0.5 : 1, least = MINORITY * point.total;
    const int last = point.spins - 1;
    const Jet<ORDER> up = share * variable<ORDER>(fmax(point.densities[0], least), 0, x, y);
    const Jet<ORDER> down = share * variable<ORDER>(fmax(point.densities[last], least), last, x, y);
    const Jet<ORDER> sigma = variable<ORDER>(point.squares[term], 2, x, y), own = term ? down : up;
    if (term == CORRELATION) return correlation(up, down, sigma, mu, local);
    if (term > last || own.value < EMPTY) return {};
    // Exchange acts within a spin, as half that of twice its density.
    return 0.5 / share * exchange(2 * own, 4 * share * share * sigma, mu, local);
}

// A component m = 4 spin + (0, x, y or z) of rho enters a term through this variable, with this derivative.
__device__ int variable_of(int m) { return m % 4 ? 2 : m / 4; }
__device__ double derivative_by(int m, const double* gradient) { return m % 4 ? 2 * gradient[m % 4 - 1] : 1; }

// `first` must hold zeros.
extern "C" __global__ void short_range_order1(const double* rho, long long points, long long spins, double mu,
                                              long long local, double exchange_weight, double correlation_weight,
                                              double* energy, double* first) {
    const long long p = (long long)blockIdx.x * THREADS + threadIdx.x;
    if (p >= points) return;
    const Point point = read_point(rho + p, points, (int)spins);
    energy[p] = 0;
    if (point.total <= EMPTY) return;
    EACH_IN_TURN(term) {
        const double weight = term == CORRELATION ? correlation_weight : exchange_weight;
        if (weight == 0) continue;
        const Jet<1> jet = weight * term_energy<1>(point, term, mu, local, 0, 0);
        energy[p] += jet.value / point.total;
        for (int m = 0; m < 4 * spins; ++m)
            if (involves(point, term, m / 4))
                first[m * points + p] += jet.slope[variable_of(m)] * derivative_by(m, point.gradients[term]);
    }
}

// `second` must hold zeros.
extern "C" __global__ void short_range_order2(const double* rho, long long points, long long spins, double mu,
                                              long long local, double exchange_weight, double correlation_weight,
                                              double* second) {
    const long long p = (long long)blockIdx.x * THREADS + threadIdx.x;
    if (p >= points) return;
    const Point point = read_point(rho + p, points, (int)spins);
    if (point.total <= EMPTY) return;
    EACH_IN_TURN(term) EACH_IN_TURN(x) EACH_IN_TURN(y) {
        if (y < x || (x < 2 && !involves(point, term, x)) || (y < 2 && !involves(point, term, y))) continue;
        const double weight = term == CORRELATION ? correlation_weight : exchange_weight;
        if (weight == 0) continue;
        const Jet<2> jet = weight * term_energy<2>(point, term, mu, local, x, y);
        const double* gradient = point.gradients[term];
        for (int m = 0; m < 4 * spins; ++m)
            for (int n = 0; n < 4 * spins; ++n) {
                const int k = variable_of(m), l = variable_of(n);
                if (!involves(point, term, m / 4) || !involves(point, term, n / 4)) continue;
                if ((k != x || l != y) && (k != y || l != x)) continue;
                const double bend = m % 4 && m % 4 == n % 4 ? 2 : 0;  // of the squared gradient itself
                second[(m * 4 * spins + n) * points + p] +=
                    jet.slope[2] * derivative_by(m, gradient) * derivative_by(n, gradient) + jet.slope[0] * bend;
            }
    }
}
