// Each entry is the double nearest to its value, so it is off by at most 2^-53 of itself.
#pragma once
#include "lane.h"

namespace FC_TARGET {

// 1 / k.
FC_TABLE double kReciprocal[] = {0.0,
                                 0x1.0000000000000p+0,
                                 0x1.0000000000000p-1,
                                 0x1.5555555555555p-2,
                                 0x1.0000000000000p-2,
                                 0x1.999999999999ap-3,
                                 0x1.5555555555555p-3,
                                 0x1.2492492492492p-3,
                                 0x1.0000000000000p-3,
                                 0x1.c71c71c71c71cp-4,
                                 0x1.999999999999ap-4,
                                 0x1.745d1745d1746p-4,
                                 0x1.5555555555555p-4,
                                 0x1.3b13b13b13b14p-4,
                                 0x1.2492492492492p-4,
                                 0x1.1111111111111p-4,
                                 0x1.0000000000000p-4,
                                 0x1.e1e1e1e1e1e1ep-5,
                                 0x1.c71c71c71c71cp-5,
                                 0x1.af286bca1af28p-5,
                                 0x1.999999999999ap-5,
                                 0x1.8618618618618p-5,
                                 0x1.745d1745d1746p-5,
                                 0x1.642c8590b2164p-5,
                                 0x1.5555555555555p-5,
                                 0x1.47ae147ae147bp-5,
                                 0x1.3b13b13b13b14p-5,
                                 0x1.2f684bda12f68p-5,
                                 0x1.2492492492492p-5,
                                 0x1.1a7b9611a7b96p-5,
                                 0x1.1111111111111p-5,
                                 0x1.0842108421084p-5,
                                 0x1.0000000000000p-5,
                                 0x1.f07c1f07c1f08p-6,
                                 0x1.e1e1e1e1e1e1ep-6,
                                 0x1.d41d41d41d41dp-6,
                                 0x1.c71c71c71c71cp-6,
                                 0x1.bacf914c1bad0p-6,
                                 0x1.af286bca1af28p-6,
                                 0x1.a41a41a41a41ap-6,
                                 0x1.999999999999ap-6,
                                 0x1.8f9c18f9c18fap-6,
                                 0x1.8618618618618p-6,
                                 0x1.7d05f417d05f4p-6,
                                 0x1.745d1745d1746p-6,
                                 0x1.6c16c16c16c17p-6,
                                 0x1.642c8590b2164p-6,
                                 0x1.5c9882b931057p-6};

// 1 / k!.
FC_TABLE double kInverseFactorial[] = {
    0x1.0000000000000p+0,  0x1.0000000000000p+0,  0x1.0000000000000p-1,  0x1.5555555555555p-3,
    0x1.5555555555555p-5,  0x1.1111111111111p-7,  0x1.6c16c16c16c17p-10, 0x1.a01a01a01a01ap-13,
    0x1.a01a01a01a01ap-16, 0x1.71de3a556c734p-19, 0x1.27e4fb7789f5cp-22, 0x1.ae64567f544e4p-26,
    0x1.1eed8eff8d898p-29, 0x1.6124613a86d09p-33, 0x1.93974a8c07c9dp-37, 0x1.ae7f3e733b81fp-41,
    0x1.ae7f3e733b81fp-45, 0x1.952c77030ad4ap-49, 0x1.6827863b97d97p-53, 0x1.2f49b46814157p-57,
    0x1.e542ba4020225p-62, 0x1.71b8ef6dcf572p-66};

// In these two, an entry's value is what the entries before it leave over.
FC_TABLE double kHalfPiParts[] = {0x1.921fb54442d18p+0, 0x1.1a62633145c07p-54,
                                  -0x1.f1976b7ed8fbcp-110};
FC_TABLE double kLogTwoParts[] = {0x1.62e42fefa39efp-1, 0x1.abc9e3b39803fp-56};

constexpr double kTwoOverRootPi = 0x1.20dd750429b6dp+0;

}  // namespace FC_TARGET
